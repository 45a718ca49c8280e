//! Certificates that are made for one test.

/// Writes an authority, and for each name a certificate and key that it signed.
pub fn certificates(directory: &std::path::Path, authority: &str, names: &[&str]) {
    let mut parameters = rcgen::CertificateParams::default();
    parameters.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    // OpenSSL takes a certificate with its issuer's name for a self-signed one.
    parameters.distinguished_name.push(rcgen::DnType::CommonName, authority);
    let issuer =
        rcgen::CertifiedIssuer::self_signed(parameters, rcgen::KeyPair::generate().unwrap())
            .unwrap();
    std::fs::write(directory.join(authority), issuer.pem()).unwrap();
    for name in names {
        let (key, host) = (
            rcgen::KeyPair::generate().unwrap(),
            format!("{}.ims.example.org", name.trim_start_matches('_')),
        );
        let certificate = rcgen::CertificateParams::new([host, "127.0.0.1".into()])
            .unwrap()
            .signed_by(&key, &issuer)
            .unwrap();
        std::fs::write(directory.join(format!("{name}.crt")), certificate.pem()).unwrap();
        std::fs::write(directory.join(format!("{name}.key")), key.serialize_pem()).unwrap();
    }
}

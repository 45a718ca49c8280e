//! TLS with certificates on both sides (RFC 6733 13.1).

use std::{path::Path, sync::Arc};

use tokio_rustls::{
    TlsAcceptor, TlsConnector,
    rustls::{
        ClientConfig, RootCertStore, ServerConfig,
        crypto::aws_lc_rs,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
        server::WebPkiClientVerifier,
    },
};

#[derive(Clone)]
pub struct Tls {
    pub acceptor: TlsAcceptor,
    pub connector: TlsConnector,
}

impl Tls {
    /// From PEM files: our certificate chain, its key, and the authorities that sign our peers'.
    pub fn load(certificate: &Path, key: &Path, authorities: &Path) -> Result<Self, String> {
        let chain = certificates(certificate)?;
        // The parser's message may quote a line of the key.
        let secret = PrivateKeyDer::from_pem_slice(&read(key)?)
            .map_err(|_| format!("{} has no unencrypted private key in PEM", key.display()))?;
        let mut roots = RootCertStore::empty();
        for authority in certificates(authorities)? {
            roots.add(authority).map_err(|error| format!("{}: {error}", authorities.display()))?;
        }
        let (roots, provider) = (Arc::new(roots), Arc::new(aws_lc_rs::default_provider()));
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
            .build()
            .map_err(|e| e.to_string())?;
        let unfit = |error| {
            format!("{} and {} do not make a pair: {error}", certificate.display(), key.display())
        };
        let server = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(unfit)?
            .with_client_cert_verifier(verifier);
        let server = server.with_single_cert(chain.clone(), secret.clone_key()).map_err(unfit)?;
        let client = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(unfit)?
            .with_root_certificates(roots);
        let client = client.with_client_auth_cert(chain, secret).map_err(unfit)?;
        Ok(Self { acceptor: Arc::new(server).into(), connector: Arc::new(client).into() })
    }
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let bytes =
        std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let text = crate::encoding::decode(&bytes, None)
        .map_err(|_| format!("{} is not in PEM", path.display()))?;
    Ok(text.as_bytes().into())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(path)?).collect();
    all.ok()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| format!("{} has no certificate in PEM", path.display()))
}

# Regent as the HSS of a Kamailio I-CSCF and S-CSCF on loopback. See docs/kamailio.md.

peers:
  - id: icscf
    role: cscf
    diameter_host: icscf.ims.example.org   # the FQDN in its cdp configuration
  - id: scscf
    role: cscf
    diameter_host: scscf.ims.example.org
    uri: sip:127.0.0.1:25060
    cx: { profile_change: reregister }     # Kamailio never answers a PPR

service_profiles:
  - id: plain
    server_capabilities: { server_names: ["sip:127.0.0.1:25060"] }
  - id: with-servers
    server_capabilities: { mandatory: [0], optional: [1] }
    filter_criteria:
      - { priority: 10, server: "sip:127.0.0.1:25080", trigger: { method: REGISTER } }
      - priority: 20
        server: sip:127.0.0.1:25081
        trigger: { all: [{ method: INVITE }, { session_case: originating }] }

subscribers:
  - id: alice
    private_identities: [{ id: alice@ims.example.org, password: secret }]
    public_identities: [{ uri: "sip:alice@ims.example.org", service_profile: with-servers }]
  - id: bob
    private_identities: [{ id: bob@ims.example.org, password: secret }]
    public_identities: [{ uri: "sip:bob@ims.example.org", service_profile: plain }]
  - id: carol
    private_identities:
      - id: carol@ims.example.org
        aka:                               # test keys that can be typed, as SIPp needs
          k: "30313233343536373839616263646566"
          op: "66656463626139383736353433323130"
          amf: "4142"
    public_identities: [{ uri: "sip:carol@ims.example.org", service_profile: plain }]

# What the two missed-call notifiers need. docs/application-servers.md shows how to run them.

# For over_http.py.
webhooks:
  - id: missed-calls
    url: http://127.0.0.1:8090/
    secret: whsec_YW4gZXhhbXBsZSwga25vd24gdG8gYWxs   # make your own: whsec_$(openssl rand -base64 32)
    events: [call]

# For over_sip.py.
peers:
  - id: missed-calls
    role: application_server          # not trusted, so it does not learn who an anonymous caller is
    uri: sip:127.0.0.1:5090
    diameter_host: missed-calls.ims.example.org
    sh: { pull: [repository_data] }

service_profiles:
  - id: missed-calls
    filter_criteria:
      - priority: 10
        server: sip:127.0.0.1:5070    # Regent's broker, which knows the states of a call
        trigger:
          all: [{ method: INVITE }, { session_case: terminating }]
    scim:
      rna_timer: 100                  # ring for 10 seconds
      filter_criteria:
        - priority: 10
          servers: ["sip:127.0.0.1:5090"]
          trigger:
            any: [{ call_state: busy }, { call_state: no_answer }]

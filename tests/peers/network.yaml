# The main run's network. The placeholders become the URIs of the peers, on free ports.

peers:
  - { id: scscf, role: cscf, uri: "$scscf" }
  - { id: tas, role: application_server, uri: "$tas", trusted: true, home_network: true }
  - { id: voicemail, role: application_server, uri: "$voicemail", trusted: true }
  - { id: partner, role: application_server, uri: "$partner" }
  - { id: watcher, role: application_server, uri: "$watcher", trusted: true, watch: all }
  - id: scim
    role: application_server
    diameter_host: scim.ims.example.org
    sh: { pull: all, update: all, subscribe: all }

service_profiles:
  - id: office
    filter_criteria:
      - priority: 5
        server: "$broker"
        default_handling: session_terminated
        include_register_request: true
        trigger: { method: REGISTER }
      - priority: 6
        server: "$tas"
        trigger: { method: INVITE }
    scim:
      rna_timer: 120
      filter_criteria:
        - priority: 10
          servers: ["$tas"]
          default_handling: session_terminated
          service_info: gold
          include_register_request: true
          trigger: { method: REGISTER }
        - priority: 20
          servers: ["$voicemail"]
          service_info: "greeting & <beep>"
          trigger: { register: [initial, deregistration] }
        - priority: 30
          servers: ["$partner"]
          include_register_request: true      # asked for, but withheld from an untrusted server
          trigger: { method: REGISTER }
        - priority: 40                        # never matches a REGISTER
          servers: ["$voicemail", "$partner"]
          trigger:
            all:
              - session_case: terminating
              - any: [{ call_state: busy }, { calendar: busy_unavailable }]

subscribers:
  - id: alice
    charging: { primary_ccf: "aaa://ccf.ims.example.org" }
    private_identities:
      - id: alice@ims.example.org
    public_identities:
      - { uri: "sip:alice@ims.example.org", service_profile: office }
      - { uri: "tel:+15550100", service_profile: office }
      - { uri: "sip:hidden@ims.example.org", service_profile: office, barred: true }

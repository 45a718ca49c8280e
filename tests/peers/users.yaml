# The users whose every Data-Reference is read. Nothing is sent to the URIs in here.

network:
  peers:
    - { id: scscf, role: cscf }
    - id: scim
      role: application_server
      diameter_host: scim.ims.example.org
      sh: { pull: all, update: all, subscribe: all }
  service_profiles:
    - id: empty
    - id: office
      filter_criteria:
        - priority: 5
          server: "sip:tas.ims.example.org"
          default_handling: session_terminated
          service_info: gold
          dsai: [day, night]
          trigger: { method: INVITE }
        - { priority: 6, server: "sip:other.ims.example.org" }

bare:
  id: alice
  public_identities:
    - { uri: "sip:alice@ims.example.org", service_profile: empty }

full:
  id: alice
  msisdns: ["15550100123"]
  charging:
    primary_ecf: "aaa://ecf1.ims.example.org"
    secondary_ecf: "aaa://ecf2.ims.example.org"
    primary_ccf: "aaa://ccf1.ims.example.org"
    secondary_ccf: "aaa://ccf2.ims.example.org"
  private_identities:
    - id: alice@ims.example.org
      imsi: "001010000000001"
      stn_sr: "15550101"
      ip_sm_gw_number: "15550102"
      sc_address: "15550103"
      reference_location: { access_type: ADSL, access_info: dsl-location, access_value: line-7 }
  public_identities:
    - uri: "sip:alice@ims.example.org"
      service_profile: office
      alias_group: desk
      dsai: { night: inactive }
      service_priority_level: 2
      extended_priorities: [{ namespace: ets, level: "1" }, { namespace: wps, level: "3" }]
      service_level_trace_info: "<trace depth='1'/> & more"
    - { uri: "tel:+15550100123", service_profile: office, alias_group: desk }
    - { uri: "sip:mobile@ims.example.org", service_profile: office }
    - { uri: "sip:hidden@ims.example.org", service_profile: office, barred: true }
    - { uri: "sip:home@ims.example.org", service_profile: office, implicit_set: home }
    - uri: "sip:desk!.*!@ims.example.org"
      service_profile: office
      implicit_set: desks
      dsai: { night: inactive }
    - uri: "sip:conference@ims.example.org"
      service_profile: office
      psi: active
      dsai: { night: inactive }
    - uri: "sip:chat!.*!@ims.example.org"
      service_profile: office
      psi: active
      dsai: { night: inactive }

mobile_state:
  cs_user_state: assumed_idle
  ps_user_state: attached_not_reachable_for_paging
  eps_user_state: connected_reachable_for_paging
  5gs_user_state: network_determined_not_reachable
  tads:
    ims_voice_over_ps: supported
    rat_type: 1004
    last_activity_at: "2020-01-02T03:04:05Z"
    access_type: non_3gpp
  ipv4_address: 203.0.113.7
  ipv6_prefix: "2001:db8:7::/64"
  ipv6_interface_identifier: "::7"
  ue_srvcc_capability: true
  ue_5g_srvcc_capability: false
  csrn: "15550104"
  imeisv: "3500000000000101"

<?xml version="1.0" encoding="UTF-8"?>
<!-- One REGISTER as a P-CSCF would pass it on, with the password of -ap or with the SIM
     of examples/kamailio.yaml. The test reads the final status from the trace. -->
<scenario name="ims_phone">
  <send retrans="500">
    <![CDATA[
      REGISTER sip:ims.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[service]@ims.example.org>;tag=[pid]
      To: <sip:[service]@ims.example.org>
      Call-ID: [call_id]
      CSeq: 1 REGISTER
      Contact: <sip:[service]@[local_ip]:[local_port]>
      Expires: [expires]
      P-Visited-Network-ID: ims.example.org
      Content-Length: 0
    ]]>
  </send>

  <recv response="100" optional="true"/>
  <recv response="403" optional="true" next="end"/>
  <recv response="401" auth="true"/>

  <!-- Kamailio stores the vector only after its 401 has left. -->
  <pause milliseconds="200"/>

  <send retrans="500">
    <![CDATA[
      REGISTER sip:ims.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[service]@ims.example.org>;tag=[pid]
      To: <sip:[service]@ims.example.org>
      Call-ID: [call_id]
      CSeq: 2 REGISTER
      Contact: <sip:[service]@[local_ip]:[local_port]>
      Expires: [expires]
      P-Visited-Network-ID: ims.example.org
      [authentication aka_K=0123456789abcdef aka_OP=fedcba9876543210 aka_AMF=AB]
      Content-Length: 0
    ]]>
  </send>

  <recv response="100" optional="true"/>
  <recv response="403" optional="true" next="end"/>
  <recv response="200"/>

  <label id="end"/>
  <nop/>
</scenario>

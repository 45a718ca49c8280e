<?xml version="1.0" encoding="UTF-8"?>
<!-- One REGISTER, with the password of -ap or with the SIM, as the challenge asks.
     SIPp takes the characters of the SIM's keys as their bytes.
     The test reads the final status from the trace. -->
<scenario name="phone">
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
      Content-Length: 0
    ]]>
  </send>

  <recv response="401" auth="true"/>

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
      [authentication aka_K=sixteen-byte-key aka_OP=operator-variant aka_AMF=AM]
      Content-Length: 0
    ]]>
  </send>

  <recv response="403" optional="true" next="end"/>
  <recv response="200"/>

  <label id="end"/>
  <nop/>
</scenario>

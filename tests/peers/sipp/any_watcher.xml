<?xml version="1.0" encoding="UTF-8"?>
<!-- Watches the user that -s names, and accepts every NOTIFY.
     The test reads them from the trace. -->
<scenario name="any_watcher">
  <send retrans="500">
    <![CDATA[
      SUBSCRIBE sip:[service]@ims.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[local_ip]:[local_port]>;tag=[pid]
      To: <sip:[service]@ims.example.org>
      Call-ID: [call_id]
      CSeq: 1 SUBSCRIBE
      Contact: <sip:[local_ip]:[local_port]>
      Event: reg
      Accept: application/reginfo+xml
      Expires: 900
      Content-Length: 0
    ]]>
  </send>

  <recv response="200"/>

  <label id="again"/>
  <recv request="NOTIFY"/>

  <send next="again">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
</scenario>

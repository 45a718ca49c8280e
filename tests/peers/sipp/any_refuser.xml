<?xml version="1.0" encoding="UTF-8"?>
<!-- Refuses every REGISTER of one registration. -->
<scenario name="any_refuser">
  <label id="again"/>
  <recv request="REGISTER"/>

  <send next="again">
    <![CDATA[
      SIP/2.0 503 Service Unavailable
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
</scenario>

<?xml version="1.0" encoding="UTF-8"?>
<!-- The session_terminated server fails the registration. -->
<scenario name="tas_refuses">
  <recv request="REGISTER">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *600$" check_it="true" assign_to="x"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 403 Forbidden
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>

  <Reference variables="x"/>
</scenario>

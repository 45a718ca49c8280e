<?xml version="1.0" encoding="UTF-8"?>
<!-- A trusted server in the home network, over TCP: it is told everything. -->
<scenario name="tas">
  <recv request="REGISTER">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *600$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="From:" regexp="^ *&lt;sip:127.0.0.1:[0-9]+&gt;;tag=" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Contact:" regexp="^ *&lt;sip:127.0.0.1:[0-9]+" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="P-Charging-Vector:" regexp="^ *icid-value=call-1;orig-ioi=ims.example.org$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Via:" regexp="^ *SIP/2.0/TCP " check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="P-Access-Network-Info:" regexp="^ *IEEE-802.11$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="P-Visited-Network-ID:" regexp="^ *visited.example.net$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="P-Charging-Function-Addresses:" regexp="^ *ccf=&quot;aaa://ccf.ims.example.org&quot;$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *multipart/mixed; *boundary=" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="Content-Type: application/3gpp-ims[+]xml.*&lt;service-info&gt;gold&lt;/service-info&gt;" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="Content-Type: message/sip[[:space:]]+REGISTER sip:ims.example.org SIP/2.0" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="Contact: &lt;sip:phone@127.0.0.1&gt;" check_it="true" assign_to="x"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      [last_Expires:]
      Content-Length: 0
    ]]>
  </send>

  <recv request="REGISTER">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *0$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Content-Length:" regexp="^ *0$" check_it="true" assign_to="x"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      [last_Expires:]
      Content-Length: 0
    ]]>
  </send>

  <Reference variables="x"/>
</scenario>

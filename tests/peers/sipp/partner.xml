<?xml version="1.0" encoding="UTF-8"?>
<!-- An untrusted server: no access or charging addresses, and no included REGISTER.
     A deregistration or a rollback ends the call. -->
<scenario name="partner">
  <recv request="REGISTER">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *600$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="From:" regexp="^ *&lt;sip:127.0.0.1:[0-9]+&gt;;tag=" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Contact:" regexp="^ *&lt;sip:127.0.0.1:[0-9]+" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="P-Charging-Vector:" regexp="^ *icid-value=call-1;orig-ioi=ims.example.org$" check_it="true" assign_to="x"/>
      <ereg search_in="msg" regexp="P-Access-Network-Info|P-Visited-Network-ID|P-Charging-Function-Addresses" check_it_inverse="true" assign_to="x"/>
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

  <recv request="REGISTER">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *0$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Content-Length:" regexp="^ *0$" check_it="true" assign_to="x"/>
      <ereg search_in="msg" regexp="P-Access-Network-Info|P-Visited-Network-ID|P-Charging-Function-Addresses" check_it_inverse="true" assign_to="x"/>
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

<?xml version="1.0" encoding="UTF-8"?>
<!-- The S-CSCF deregisters the user. -->
<scenario name="scscf_deregister">
  <send>
    <![CDATA[
      REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <[scscf]>;tag=[pid]
      To: <sip:alice@ims.example.org>
      Call-ID: [call_id]
      CSeq: 1 REGISTER
      Contact: <[scscf]>
      Expires: 0
      P-Access-Network-Info: IEEE-802.11
      P-Visited-Network-ID: visited.example.net
      P-Charging-Vector: icid-value=call-1
      Content-Length: 0
    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;;tag=." check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *0$" check_it="true" assign_to="x"/>
    </action>
  </recv>

  <Reference variables="x"/>
</scenario>

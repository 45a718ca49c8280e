<?xml version="1.0" encoding="UTF-8"?>
<!-- The S-CSCF registers the user, and gets the failing server's status. -->
<scenario name="scscf_refused">
  <send retrans="500">
    <![CDATA[
      REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <[scscf]>;tag=[pid]
      To: <sip:alice@ims.example.org>
      Call-ID: [call_id]
      CSeq: 1 REGISTER
      Contact: <[scscf]>
      Expires: 600
      P-Access-Network-Info: IEEE-802.11
      P-Visited-Network-ID: visited.example.net
      P-Charging-Vector: icid-value=call-1
      Content-Type: message/sip
      Content-Length: [len]

      REGISTER sip:ims.example.org SIP/2.0
      Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bKphone
      Max-Forwards: 69
      From: <sip:alice@ims.example.org>;tag=phone
      To: <sip:alice@ims.example.org>
      Call-ID: phone-[pid]
      CSeq: 2 REGISTER
      Contact: <sip:phone@127.0.0.1>;expires=600
      Content-Length: 0
      [nothing]
    ]]>
  </send>

  <recv response="403">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;;tag=." check_it="true" assign_to="x"/>
    </action>
  </recv>

  <Reference variables="x"/>
</scenario>

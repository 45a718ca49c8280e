<?xml version="1.0" encoding="UTF-8"?>
<!-- The S-CSCF serves the broker's own subscription, until the broker ends it.
     It reports the contact that the broker knows, which is no news for the watcher. -->
<scenario name="scscf_notifier">
  <recv request="SUBSCRIBE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="^SUBSCRIBE sip:alice@ims.example.org SIP/2.0" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Event:" regexp="^ *reg$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Accept:" regexp="^ *application/reginfo[+]xml$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *[1-9][0-9]*$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="From:" regexp="^ *&lt;sip:127.0.0.1:[0-9]+&gt;;tag=.+" check_it="true" assign_to="broker"/>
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
      Contact: <sip:[local_ip]:[local_port]>
      [last_Expires:]
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:alice@ims.example.org>;tag=[pid]
      To:[$broker]
      Call-ID: [call_id]
      CSeq: 1 NOTIFY
      Contact: <sip:[local_ip]:[local_port]>
      Event: reg
      Subscription-State: active;expires=7200
      Content-Type: application/reginfo+xml
      Content-Length: [len]

      <?xml version="1.0"?>
      <reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="0" state="full">
        <registration aor="sip:alice@ims.example.org" id="alice" state="active">
          <contact id="phone" state="active" event="registered" expires="600">
            <uri>sip:phone@127.0.0.1</uri>
          </contact>
        </registration>
      </reginfo>
    ]]>
  </send>

  <recv response="200"/>

  <recv request="SUBSCRIBE">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;;tag=." check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Event:" regexp="^ *reg$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *0$" check_it="true" assign_to="x"/>
    </action>
  </recv>

  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:[local_ip]:[local_port]>
      [last_Expires:]
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      NOTIFY [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:alice@ims.example.org>;tag=[pid]
      To:[$broker]
      Call-ID: [call_id]
      CSeq: 2 NOTIFY
      Contact: <sip:[local_ip]:[local_port]>
      Event: reg
      Subscription-State: terminated;reason=timeout
      Content-Length: 0
    ]]>
  </send>

  <recv response="200"/>

  <Reference variables="x"/>
</scenario>

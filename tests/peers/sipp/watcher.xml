<?xml version="1.0" encoding="UTF-8"?>
<!-- Watches the implicit set from before its registration to its end.
     The barred identity, sip:hidden@, must never show. -->
<scenario name="watcher">
  <send retrans="500">
    <![CDATA[
      SUBSCRIBE sip:alice@ims.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:[local_ip]:[local_port]>;tag=[pid]
      To: <sip:alice@ims.example.org>
      Call-ID: [call_id]
      CSeq: 1 SUBSCRIBE
      Contact: <sip:[local_ip]:[local_port]>
      Event: reg
      Accept: application/reginfo+xml
      Expires: 900
      Content-Length: 0
    ]]>
  </send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="To:" regexp="^ *&lt;sip:alice@ims.example.org&gt;;tag=." check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Expires:" regexp="^ *900$" check_it="true" assign_to="x"/>
    </action>
  </recv>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Event:" regexp="^ *reg$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Subscription-State:" regexp="^ *active;expires=[0-9]+$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *application/reginfo[+]xml$" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="&lt;reginfo [^&gt;]*version=&quot;0&quot; state=&quot;full&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="aor=&quot;sip:alice@ims.example.org&quot;[^&gt;]* state=&quot;init&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="aor=&quot;tel:[+]15550100&quot;[^&gt;]* state=&quot;init&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="msg" regexp="sip:hidden@" check_it_inverse="true" assign_to="x"/>
      <ereg search_in="msg" regexp="&lt;contact" check_it_inverse="true" assign_to="x"/>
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
      Content-Length: 0
    ]]>
  </send>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Event:" regexp="^ *reg$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Subscription-State:" regexp="^ *active;expires=[0-9]+$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *application/reginfo[+]xml$" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="&lt;reginfo [^&gt;]*version=&quot;1&quot; state=&quot;full&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="aor=&quot;sip:alice@ims.example.org&quot;[^&gt;]* state=&quot;active&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="aor=&quot;tel:[+]15550100&quot;[^&gt;]* state=&quot;active&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="msg" regexp="sip:hidden@" check_it_inverse="true" assign_to="x"/>
      <ereg search_in="body" regexp="&lt;contact [^&gt;]*state=&quot;active&quot; event=&quot;registered&quot;[^&gt;]*&gt;[[:space:]]*&lt;uri&gt;sip:phone@127.0.0.1&lt;/uri&gt;" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="&lt;contact [^&gt;]*state=&quot;active&quot; event=&quot;created&quot;[^&gt;]*&gt;[[:space:]]*&lt;uri&gt;sip:phone@127.0.0.1&lt;/uri&gt;" check_it="true" assign_to="x"/>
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
      Content-Length: 0
    ]]>
  </send>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Event:" regexp="^ *reg$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Subscription-State:" regexp="^ *terminated;reason=noresource$" check_it="true" assign_to="x"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *application/reginfo[+]xml$" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="&lt;reginfo [^&gt;]*version=&quot;2&quot; state=&quot;full&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="aor=&quot;sip:alice@ims.example.org&quot;[^&gt;]* state=&quot;terminated&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="body" regexp="aor=&quot;tel:[+]15550100&quot;[^&gt;]* state=&quot;terminated&quot;" check_it="true" assign_to="x"/>
      <ereg search_in="msg" regexp="sip:hidden@" check_it_inverse="true" assign_to="x"/>
      <ereg search_in="body" regexp="&lt;contact [^&gt;]*state=&quot;terminated&quot; event=&quot;unregistered&quot;[^&gt;]*&gt;[[:space:]]*&lt;uri&gt;sip:phone@127.0.0.1&lt;/uri&gt;" check_it="true" assign_to="x"/>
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
      Content-Length: 0
    ]]>
  </send>

  <Reference variables="x"/>
</scenario>

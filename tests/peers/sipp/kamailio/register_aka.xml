<?xml version="1.0" encoding="UTF-8"?>
<!-- Phone: register. Run with -s carol -auth_uri ims.example.org -->
<scenario name="register aka">
  <send retrans="500"><![CDATA[
REGISTER sip:ims.example.org SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:[service]@ims.example.org>;tag=[pid]r[call_number]
To: <sip:[service]@ims.example.org>
Call-ID: [call_id]
CSeq: 1 REGISTER
Contact: <sip:[service]@[local_ip]:[local_port]>
Expires: 600
P-Visited-Network-ID: ims.example.org
Authorization: Digest username="[service]@ims.example.org", realm="ims.example.org", uri="sip:ims.example.org", nonce="", response=""
X-Test-Algorithm: AKAv1-MD5
Content-Length: 0

]]></send>
  <recv response="100" optional="true"/>
  <recv response="401" auth="true"/>
  <!-- Kamailio stores the vector after sending the 401; an instant retry is challenged again. -->
  <pause milliseconds="200"/>
  <send retrans="500"><![CDATA[
REGISTER sip:ims.example.org SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:[service]@ims.example.org>;tag=[pid]r[call_number]
To: <sip:[service]@ims.example.org>
Call-ID: [call_id]
CSeq: 2 REGISTER
Contact: <sip:[service]@[local_ip]:[local_port]>
Expires: 600
P-Visited-Network-ID: ims.example.org
[authentication username=carol@ims.example.org aka_K=0123456789abcdef aka_OP=fedcba9876543210 aka_AMF=AB]
Content-Length: 0

]]></send>
  <recv response="100" optional="true"/>
  <recv response="200"/>
</scenario>

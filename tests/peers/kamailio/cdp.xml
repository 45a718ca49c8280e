<?xml version="1.0" encoding="UTF-8"?>
<!-- Diameter side of a CSCF. kamailio.py fills in the placeholders. -->
<DiameterPeer FQDN="@ROLE@.ims.example.org" Realm="ims.example.org" Vendor_Id="10415" Product_Name="kamailio-cdp"
    AcceptUnknownPeers="1" DropUnknownOnDisconnect="1" Tc="5" Workers="2" QueueLength="64"
    ConnectTimeout="2" TransactionTimeout="3" SessionsHashSize="128"
    DefaultAuthSessionTimeout="60" MaxAuthSessionTimeout="300">
  <!-- FQDN is also the address cdp dials: there is no separate address attribute. -->
  <Peer FQDN="localhost" Realm="ims.example.org" port="@HSS_PORT@"/>
  <Acceptor port="@DIAMETER_PORT@" bind="127.0.0.1"/>
  <Auth id="16777216" vendor="10415"/>
  <SupportedVendor vendor="10415"/>
  <DefaultRoute FQDN="localhost" metric="10"/>
</DiameterPeer>

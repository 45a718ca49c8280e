<?xml version="1.0" encoding="UTF-8"?>
<DiameterPeer FQDN="scscf.ims.example.org" Realm="ims.example.org" Vendor_Id="10415" Product_Name="cdp"
    AcceptUnknownPeers="1" DropUnknownOnDisconnect="1" Tc="30" Workers="2" QueueLength="256"
    ConnectTimeout="2" TransactionTimeout="5" SessionsHashSize="128"
    DefaultAuthSessionTimeout="60" MaxAuthSessionTimeout="300">
  <Peer FQDN="localhost" Realm="ims.example.org" port="@HSS@"/>
  <Auth id="16777216" vendor="10415"/>
  <SupportedVendor vendor="10415"/>
  <DefaultRoute FQDN="localhost" metric="10"/>
</DiameterPeer>

// A subscriber's life through the generated TypeScript client, on an empty node.
// Its arguments are the node's URL and token. life.py takes the same steps.

import assert from "node:assert/strict";
import createClient from "openapi-fetch";
import type { components, paths } from "./regent.js";

type Schemas = components["schemas"];

const OLD_IMSI = "001010000000001";
const NEW_IMSI = "001010000000002";
const KEYS = { k: "1".padStart(32, "0"), opc: "2".padStart(32, "0") };

const [baseUrl, token] = process.argv.slice(2);
const client = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${token}` } });
const params = { path: { id: "carol" } };

function ok<T>({ data, error }: { data?: T; error?: Schemas["Problem"] }): T {
  assert.ok(data !== undefined, JSON.stringify(error));
  return data;
}

/** An empty one stands for a device without a SIM. */
const imsis = (subscriber: Schemas["Subscriber"]) => subscriber.private_identities?.map((device) => device.imsi ?? "").sort();
const plans = (subscriber: Schemas["Subscriber"]) => subscriber.public_identities.map((identity) => identity.service_profile);
const ids = (objects: { id: string }[]) => objects.map((object) => object.id);

async function makeProfiles() {
  const report = ok(await client.POST("/v1/apply", { body: { service_profiles: [{ id: "basic" }] } }));
  assert.deepEqual(ids(report.created), ["basic"]);

  const away: Schemas["Trigger"][] = [
    { not: { time: { days: ["mon"], from: "09:00", to: "17:00", zone: "UTC" } } },
    { context: { name: "location", value: "away" } },
  ];
  const trigger = { all: [{ method: "INVITE" }, { any: away }] };
  const body = { id: "office", scim: { filter_criteria: [{ priority: 1, servers: ["sip:vm.test"], trigger }] } };
  const params = { path: { id: "office" } };
  ok(await client.PUT("/v1/service-profiles/{id}", { params, body }));
  const office = ok(await client.GET("/v1/service-profiles/{id}", { params }));
  assert.deepEqual(office.scim?.filter_criteria?.[0].trigger, trigger);
}

async function createAndPatch() {
  const body = {
    id: "carol",
    msisdns: ["15550102"],
    private_identities: [{ id: "sim", imsi: OLD_IMSI, aka: KEYS }],
    public_identities: [{ uri: "tel:+15550102", service_profile: "basic" }],
  };
  const { response, error } = await client.PUT("/v1/subscribers/{id}", { params, body });
  assert.equal(response.status, 201, error?.detail);

  const header = { "If-Match": response.headers.get("ETag") ?? "" };
  const merge = () =>
    client.PATCH("/v1/subscribers/{id}", { params: { ...params, header }, body: { visited_networks: ["ims.example.net"] } });
  assert.deepEqual(ok(await merge()).visited_networks, ["ims.example.net"]);
  assert.equal((await merge()).error?.status, 412);

  const listed = [{ op: "add", path: "/public_identities/0/display_name", value: "Carol" }];
  const carol = ok(await client.PATCH("/v1/subscribers/{id}", { params, body: listed }));
  assert.equal(carol.public_identities[0].display_name, "Carol");
}

async function takeSteps() {
  let carol = ok(await client.POST("/v1/subscribers/{id}/plan", { params, body: { service_profile: "office" } }));
  assert.deepEqual(plans(carol), ["office"]);
  carol = ok(await client.POST("/v1/subscribers/{id}/renumber", { params: { path: { id: "+15550102" } }, body: { to: "+15550103" } }));
  assert.equal(carol.public_identities[0].uri, "tel:+15550103");

  carol = ok(await client.POST("/v1/subscribers/{id}/devices", { params, body: { id: "laptop", password: "secret" } }));
  assert.deepEqual(imsis(carol), ["", OLD_IMSI]);
  carol = ok(await client.DELETE("/v1/subscribers/{id}/devices/{device}", { params: { path: { id: "carol", device: "laptop" } } }));
  assert.deepEqual(imsis(carol), [OLD_IMSI]);
  carol = ok(await client.POST("/v1/subscribers/{id}/swap-sim", { params, body: { imsi: NEW_IMSI, aka: KEYS } }));
  assert.deepEqual(imsis(carol), [NEW_IMSI]);

  const suspended = async () => ids(ok(await client.GET("/v1/subscribers", { params: { query: { status: "suspended" } } })).items);
  assert.equal(ok(await client.POST("/v1/subscribers/{id}/suspend", { params })).status, "suspended");
  assert.deepEqual(await suspended(), ["carol"]);
  ok(await client.POST("/v1/subscribers/{id}/resume", { params }));
  assert.deepEqual(await suspended(), []);

  const operations = [{ subscriber: "carol", condition: { service_profile: "office" }, plan: { service_profile: "basic" } }];
  assert.deepEqual(ids(ok(await client.POST("/v1/batch", { body: { operations } })).updated), ["carol"]);
  assert.deepEqual(plans(ok(await client.GET("/v1/subscribers/{id}", { params }))), ["basic"]);
}

async function storeData() {
  const route = "/v1/identities/{uri}/repository-data/{service_indication}";
  const params = { path: { uri: "tel:+15550103", service_indication: "voicemail" } };
  const body = { greeting: "<Hello>", rings: 4 };
  const { response, error } = await client.PUT(route, { params, body });
  assert.equal(response.status, 201, error?.detail);
  assert.deepEqual(ok(await client.GET(route, { params })), body);
}

async function lookBackAndDelete() {
  // The creation, two patches, seven steps and the batch.
  assert.equal(ok(await client.GET("/v1/subscribers/{id}/history", { params })).items.length, 11);
  assert.equal((await client.DELETE("/v1/subscribers/{id}", { params })).response.status, 204);
  assert.equal((await client.GET("/v1/subscribers/{id}", { params })).error?.status, 404);
}

await makeProfiles();
await createAndPatch();
await takeSteps();
await storeData();
await lookBackAndDelete();

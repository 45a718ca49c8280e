// What the console reads of the answers that openapi.yaml describes.

export interface NodeStatus {
  version: string;
  domain: string;
  token: string;
  access: string;
}
export interface Page<T> {
  items: T[];
  next: string | null;
}
export interface Warning {
  field: string;
  detail: string;
}

export interface PublicIdentity {
  uri: string;
  service_profile: string;
  barred?: boolean;
  display_name?: string;
  implicit_set?: string;
  psi?: string;
}
export interface PrivateIdentity {
  id: string;
  imsi?: string;
  iccid?: string;
  password?: string;
  aka?: Record<string, string | number>;
}
export interface Subscriber {
  id: string;
  /** Left out while it is active. */
  status?: "suspended" | "stock";
  msisdns: string[];
  private_identities: PrivateIdentity[];
  public_identities: PublicIdentity[];
}

export interface IdentityStatus {
  uri: string;
  state: string;
  scscf_name: string | null;
  implicit_identities: string[];
  bindings: { contact: string; private_identity: string | null; received: string | null; expires_at: string }[];
  legs: { server: string; source: string; default_handling: string; state: string; status: number | null }[];
  watchers: { uri: string; peer: string | null; expires_at: string }[];
  sh_subscriptions: { peer: string; data_reference: string; key: string | null; expires_at: string | null }[];
  repository_data: string[];
}

export interface Entry {
  number: number;
  at: string;
  protocol: string | null;
  from: string | null;
  to: string | null;
  summary: string;
  failure: boolean;
  reason: string | null;
  exchange: string | null;
  message: string | null;
}
export interface Trace {
  subscriber: string | null;
  tracing: number | null;
  entries: Entry[];
  next: number;
}

export interface Peer {
  id: string;
  role: string;
  uri: string | null;
  diameter_host: string | null;
  connections: number;
  usable_connections: number;
  last_register: string | null;
}
export interface Overview {
  counts: { subscribers: number; at_registrar: number; at_broker: number; assigned: number };
  requests: Record<string, { all: number; refused: number }>;
  peers: Peer[];
  waiting: number;
  deliveries: { kind: string; to: string; count: number; since: string }[];
  failures: { user: string | null; entry: Entry }[];
  damaged: { kind: string; id: string; reason: string }[];
}

export interface Summary {
  format: string;
  stored: boolean;
  created: number;
  updated: number;
  unchanged: number;
  invalid: number;
  shared_objects: { kind: string; id: string }[];
  changes: { place: string; id: string; action: string; differences: { field: string; before: unknown; after: unknown }[] }[];
  errors: { place: string; column: string | null; detail: string }[];
  unused_columns: string[];
  notes: { detail: string; count: number }[];
  not_carried_over: { detail: string; count: number }[];
  warnings: Warning[];
}

export interface Profile {
  id: string;
  filter_sets: string[];
  filter_criteria: unknown[];
  scim?: { filter_criteria: unknown[] };
}
export interface Criterion {
  priority: number;
  servers: { uri: string; peer: string | null }[];
  trigger: string | null;
  default_handling: string;
  profile_part: string | null;
  filter_set: string | null;
}
export interface Preview {
  id: string;
  yaml: string;
  criteria: Criterion[];
  scim_criteria: Criterion[];
  warnings: Warning[];
  cx_xml: string;
  sh_xml: string;
  scim_xml: string | null;
}

export interface Step {
  test: string;
  matched: boolean;
  values: string[];
  members: Step[];
}
export interface Finding {
  priority: number;
  matched: boolean;
  servers: string[];
  reasons: string[];
  trigger: Step | null;
}
export interface Explanation {
  barred: boolean;
  headers: string[];
  criteria: Finding[];
  scim_criteria: Finding[];
}

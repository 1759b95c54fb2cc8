import type { ColumnType, Generated } from 'kysely';

/** Written as JSON text; the feature that owns the table knows its shape. */
type Json = ColumnType<unknown, string, string>;
/** The driver reads `bigint` as text. */
type BigInteger = ColumnType<string, number, number>;

interface Owned {
  tenant_id: string;
}

interface Edited {
  created_at: Date;
  updated_at: Date;
}

/** The schema that `migrations/` builds. */
export interface Tables {
  installation: { master_key_check: Buffer; first_operator_id: string | null; created_at: Date };
  tenants: Edited & { id: string; slug: string; revision: Generated<number>; sealed_secret: Buffer; settings: Json };
  signing_keys: Owned & {
    kid: string;
    alg: string;
    sealed_jwk: Buffer;
    keep_seconds: BigInteger;
    created_at: Date;
    activates_at: Date;
    retires_at: Date | null;
  };
  clients: Owned &
    Edited & {
      id: string;
      settings: Json;
      secret_hashes: Json;
      own_grant_id: string;
      registered_by: 'open' | 'token' | 'document' | null;
      direct_origins: string[];
    };
  registration_tokens: Owned & {
    id: string;
    token_hash: Buffer;
    uses_left: number;
    created_at: Date;
    expires_at: Date;
  };
  apis: Owned & Edited & { id: string; identifier: string; settings: Json };
  upstreams: Owned & Edited & { id: string; settings: Json; sealed_client_secret: Buffer };
  users: Owned &
    Edited & {
      id: string;
      email_key: string | null;
      username_key: string | null;
      phone_key: string | null;
      password_hash: string | null;
      profile: Json;
      epoch: Generated<number>;
      email_claimed: Generated<boolean>;
      password_by_mail: Generated<boolean>;
    };
  identities: Owned & {
    upstream_id: string;
    subject: string;
    id: string;
    user_id: string;
    email: string | null;
    vouched: boolean;
    proved: boolean;
    sealed_tokens: Buffer | null;
    created_at: Date;
  };
  factors: Owned & {
    user_id: string;
    id: string;
    type: 'totp' | 'passkey' | 'email' | 'sms';
    name: string | null;
    guards: boolean;
    sealed_secret: Buffer;
    credential_hash: Buffer | null;
    sign_count: BigInteger;
    created_at: Date;
    last_used_at: Date | null;
  };
  trusted_devices: Owned & {
    user_id: string;
    id: string;
    token_hash: Buffer;
    epoch: number;
    address: string | null;
    user_agent: string | null;
    created_at: Date;
    expires_at: Date;
  };
  invitations: Owned & {
    id: string;
    token_hash: Buffer;
    email_key: string;
    terms: Json;
    user_id: string | null;
    created_at: Date;
    expires_at: Date;
    accepted_at: Date | null;
  };
  recovery_codes: Owned & { user_id: string; code_hash: Buffer; spent_by_hash: Buffer | null };
  sessions: Owned & {
    id: string;
    secret_hash: Buffer;
    user_id: string;
    amr: string[];
    persistent: boolean;
    client_ids: Generated<string[]>;
    address: string | null;
    user_agent: string | null;
    parent_id: string | null;
    meta_info: Record<string, string | undefined> | null;
    authenticated_at: Date;
    created_at: Date;
    last_used_at: Date;
    expires_at: Date;
    ended_at: Date | null;
  };
  roles: Owned & Edited & { name: string; description: string | null; permissions: Json };
  groups: Owned & Edited & { name: string; description: string | null };
  group_members: Owned & { group_name: string; user_id: string; created_at: Date };
  organizations: Owned & Edited & { id: string; parent_id: string | null; name: string; metadata: Json };
  memberships: Owned &
    Edited & { organization_id: string; user_id: string; status: 'invited' | 'active' | 'suspended' };
  role_assignments: Owned & {
    role: string;
    user_id: string | null;
    group_name: string | null;
    client_id: string | null;
    organization_id: string | null;
    created_at: Date;
  };
  api_keys: Owned & {
    id: string;
    key_hash: Buffer;
    ending: string;
    name: string;
    user_id: string | null;
    client_id: string | null;
    api: string;
    permissions: string[];
    roles: string[];
    organization_id: string | null;
    created_at: Date;
    expires_at: Date;
    last_used_at: Date | null;
  };
  webhooks: Owned & Edited & { id: string; settings: Json; sealed_secret: Buffer };
  webhook_deliveries: Owned & {
    webhook_id: string;
    id: Generated<string>;
    event_id: string;
    type: string;
    body: string;
    status: 'pending' | 'delivered' | 'failed';
    attempts: Generated<number>;
    last_result: string | null;
    last_attempt_at: Date | null;
    created_at: Date;
  };
  consents: Owned & {
    user_id: string;
    client_id: string;
    scopes: string[];
    resources: string[];
    permissions: string[];
    organizations: string[];
    updated_at: Date;
  };
  grants: Owned & {
    id: string;
    user_id: string;
    client_id: string;
    session_id: string;
    offline: boolean;
    terms: Json;
    refresh_hash: Buffer | null;
    refresh_generation: Generated<number>;
    refresh_issued_at: Generated<Date[]>;
    refresh_expires_at: Date | null;
    refresh_claims: ColumnType<unknown, string | undefined, string>;
    created_at: Date;
    expires_at: Date;
    revoked_at: Date | null;
    revoked_because: string | null;
  };
  artifacts: Owned & {
    id_hash: Buffer;
    kind: string;
    sealed_payload: Buffer;
    consumed_at: Date | null;
    expires_at: Date;
  };
  guess_counts: Owned & { key_hash: Buffer; guesses: number; expires_at: Date };
  audit_events: Owned & {
    id: Generated<string>;
    at: Date;
    type: string;
    reference: string | null;
    actor: string | null;
    address: string | null;
    user_id: string | null;
    client_id: string | null;
    code: string | null;
    cause: string | null;
    details: Json;
    chain_position: string | null;
    chain_mac: Buffer | null;
  };
  audit_chains: Owned & {
    started_at: Date;
    anchor_position: string;
    anchor_hash: Buffer;
    pruned_before: Date | null;
    head_position: string;
    head_hash: Buffer;
    mac: Buffer;
  };
  refusal_counts: Owned & { day: string; reason: string; count: BigInteger; audited: number };
  refusal_allowance: { day: string; held: number; taken: number };
  overflow_refusals: Owned & {
    slot: number;
    reference: string;
    at: Date;
    address: string | null;
    user_id: string | null;
    client_id: string | null;
    code: string;
    cause: string;
    details: Json;
  };
  sign_in_counts: Owned & { day: string; sign_ins: number; active_users: number };
  token_counts: Owned & { day: string; client_id: string; grant_type: string; count: BigInteger };
}

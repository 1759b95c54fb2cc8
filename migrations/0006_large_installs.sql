-- What `npm run bench:plans` showed to be missing; see docs/sizing.md.
create index invitations_by_user on invitations (tenant_id, user_id) where user_id is not null;
create index api_keys_by_organization on api_keys (tenant_id, organization_id) where organization_id is not null;
create index overflow_refusals_by_time on overflow_refusals (tenant_id, at);
create index webhook_deliveries_undelivered on webhook_deliveries (tenant_id, webhook_id, status, id)
  where status <> 'delivered';

-- The statistics of days that are over, counted from the audit log when they were first asked for.
create table sign_in_counts (
  tenant_id uuid not null references tenants on delete cascade,
  day text not null,
  sign_ins integer not null,
  active_users integer not null,
  primary key (tenant_id, day)
);

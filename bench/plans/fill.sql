-- Rows of different tenants lie mixed, as they do when they arrive over time, and keys arrive in no order. The indexes
-- are filled row by row, not built afterwards, so that they are as loose as real ones.

-- Skips the checks of foreign keys.
set session_replication_role = replica;
set temp_buffers = '512MB';
select setseed(0);

create temporary view fillers as select id from tenants where slug like 'tenant-%';
create temporary view small as select id from tenants where slug = 'small';
create temporary view large as select id from tenants where slug = 'large';
create temporary view filled as select id from tenants where slug not in ('admin', 'default');
create function pg_temp.hash(text) returns bytea language sql immutable as 'select sha256($1::bytea)';
create function pg_temp.ago(days float8) returns timestamptz language sql stable
  as $$select now() - days * interval '1 day'$$;

do $$ declare name text; begin
  foreach name in array '{signing_keys, clients, apis, upstreams, roles, audit_chains}'::text[] loop execute format(
    'insert into %I select copy.* from %I as model, fillers,
      jsonb_populate_record(model, jsonb_build_object(''tenant_id'', fillers.id)) as copy
    where model.tenant_id = (table small)', name, name); end loop; end $$;
update signing_keys set created_at = now(), activates_at = now() where tenant_id in (table fillers);

-- Three in ten users are in the large tenant, and the rest are spread evenly, 70 to a tenant.
create temporary table people as
select n, case when n % 10 < 3 then (table large) else others.id end as tenant_id, n % 10 < 3 as is_large,
  md5('user' || n)::uuid::text as id, left(md5('mail' || n), 12) || '@example.com' as email,
  '10.' || n % 251 || '.' || n % 241 || '.' || n % 239 as address, n / 10 as k
from generate_series(0, 999999) as n
join (select id, row_number() over (order by id) - 1 as place from filled where id <> (table large)) as others
  on place = n % 9997
order by n;

insert into users (tenant_id, id, email_key, phone_key, password_hash, profile, created_at, updated_at)
select people.tenant_id, people.id, email, case when k % 5 = 0 then '+1555' || n end, password_hash,
  profile || jsonb_build_object('email', email), now(), now()
from people, (select * from users where id = 'model' limit 1) as model order by n;

insert into identities (tenant_id, upstream_id, subject, id, user_id, email, vouched, created_at)
select tenant_id, 'partner', left(md5('subject' || n), 21), gen_random_uuid(), id, email, true, now()
from people where k % 10 < 4;

insert into factors (tenant_id, user_id, id, type, sealed_secret, created_at)
select tenant_id, id, gen_random_uuid(), 'totp', pg_temp.hash(id) || pg_temp.hash(email), now()
from people where k % 10 = 0;

insert into recovery_codes (tenant_id, user_id, code_hash)
select tenant_id, id, pg_temp.hash(id || code) from people, generate_series(1, 10) as code where k % 50 = 0;

insert into trusted_devices (tenant_id, user_id, id, token_hash, epoch, address, created_at, expires_at)
select tenant_id, id, gen_random_uuid(), pg_temp.hash(id), 0, address, now(), pg_temp.ago(0.01 - 30 * random())
from people where k % 20 = 0;

insert into sessions (tenant_id, id, secret_hash, user_id, amr, persistent, client_ids, address, user_agent,
  authenticated_at, created_at, last_used_at, expires_at)
select tenant_id, md5('session' || n)::uuid, pg_temp.hash(id), id, '{pwd}', true, '{app-0, app-1}', address,
  'Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36',
  now(), now(), now(), pg_temp.ago(1.01 - 15 * random())
from people where k % 2 = 0;

insert into grants (tenant_id, id, user_id, client_id, session_id, offline, terms, refresh_hash, refresh_generation,
  refresh_issued_at, refresh_expires_at, refresh_claims, created_at, expires_at)
select people.tenant_id, gen_random_uuid(), people.id, 'app-' || app, md5('session' || n)::uuid, true, terms,
  pg_temp.hash(people.id || app), 10, array_fill(now(), '{10}'), refresh_expires_at, refresh_claims, now(),
  pg_temp.ago(1.01 - 31 * random())
from people, generate_series(0, 1) as app, (select * from grants where refresh_hash is not null limit 1) as model
where k % 2 = 0 order by n;

insert into consents (tenant_id, user_id, client_id, scopes, resources, updated_at)
select tenant_id, id, 'app-1', '{openid, email, offline_access}', '{}', now() from people where k % 2 = 0;

insert into artifacts (tenant_id, id_hash, kind, sealed_payload, expires_at)
select people.tenant_id, pg_temp.hash(id), kind, sealed_payload, pg_temp.ago((70 - 130 * random()) / 1440)
from people, (select * from artifacts order by length(sealed_payload) desc limit 1) as model where k % 20 = 0;

insert into guess_counts (tenant_id, key_hash, guesses, expires_at)
select tenant_id, pg_temp.hash(id), 1, pg_temp.ago((10 - 70 * random()) / 1440) from people where k % 50 = 0;

insert into groups (tenant_id, name, created_at, updated_at)
select id, 'group-' || n, now(), now() from filled, generate_series(0, 199) as n where n < 2 or id = (table large);

-- The first group and the first organization of the large tenant have 30,000 members each.
insert into group_members (tenant_id, group_name, user_id, created_at)
select tenant_id, 'group-' || case when k % 10 = 0 then 0 when is_large then 1 + k % 199 else 1 end, id, now()
from people where k % 10 < 3;

insert into organizations (tenant_id, id, parent_id, name, metadata, created_at, updated_at)
select id, 'org-' || n, case when n > 0 then 'org-' || n / 100 end, 'Organization ' || n, '{}', now(), now()
from filled join generate_series(0, 1) as n on id <> (table large)
union all
select id, 'org-' || n, case when n > 0 then 'org-' || n / 100 end, 'Organization ' || n, '{}'::jsonb, now(), now()
from large, generate_series(0, 9999) as n;

insert into memberships (tenant_id, organization_id, user_id, status, created_at, updated_at)
select tenant_id, 'org-' || case when k % 10 = 0 then 0 when is_large then 1 + k % 9999 else 1 end, id, 'active',
  now(), now()
from people where k % 10 < 3;

insert into role_assignments (tenant_id, role, user_id, organization_id, created_at)
select tenant_id, 'role-' || k % 3, id, case when k % 10 = 0 then 'org-0' end, now() from people where k % 10 < 3;

insert into role_assignments (tenant_id, role, group_name, created_at)
select tenant_id, 'role-0', name, now() from groups;

insert into invitations (tenant_id, id, token_hash, email_key, terms, user_id, created_at, expires_at, accepted_at)
select tenant_id, gen_random_uuid(), pg_temp.hash(id), email, jsonb_build_object('email', email, 'roles', '[]'::jsonb),
  case when k % 40 > 0 then id end, now(), pg_temp.ago(30.01 - 37 * random()), case when k % 40 > 0 then now() end
from people where k % 10 = 0;

insert into api_keys (tenant_id, id, key_hash, ending, name, user_id, api, permissions, roles, organization_id,
  created_at, expires_at)
select tenant_id, gen_random_uuid(), pg_temp.hash(id), 'abcd', 'script', id, 'https://orders.example', '{read}', '{}',
  case when k % 40 = 0 then 'org-0' end, now(), pg_temp.ago(30.01 - 395 * random())
from people where k % 10 = 0;

-- Two million entries over 80 days. Their positions lie before their chains, so that none is pending or ever pruned.
insert into audit_events (tenant_id, at, type, reference, actor, address, user_id, client_id, code, cause, details,
  chain_position, chain_mac)
select tenant_id, pg_temp.ago(80 - turn / 25000.0), type, left(md5('reference' || turn), 16),
  case type when 'user.updated' then 'admin token' end, address, id, 'app-' || k % 3,
  case type when 'refusal' then 'invalid_credentials' end,
  case type when 'refusal' then 'the password is wrong' when 'sign_out' then 'the person signed out' end,
  case type when 'refusal' then '{"reason": "password_wrong", "route": "POST /v2/signin"}'
    else jsonb_build_object('sid', md5('session' || n)::uuid, 'amr', '{pwd}'::text[]) end,
  turn - 2000000, pg_temp.hash(turn::text)
from (
  select people.*, round * 1000000 + n as turn, case when (k + round * 7) % 20 < 13 then 'sign_in'
    when (k + round * 7) % 20 < 16 then 'refusal' when (k + round * 7) % 20 < 19 then 'sign_out'
    else 'user.updated' end as type
  from generate_series(0, 1) as round, people) as entries
order by turn;

insert into overflow_refusals (slot, tenant_id, reference, at, address, code, cause, details)
select n, tenant_id, left(md5('overflow' || n), 16), now(), address, 'invalid_credentials', 'the password is wrong', '{}'
from people where n < 50000;

-- Each tenant has one count of each sort for each of the 90 days that they are kept.
insert into token_counts (tenant_id, day, client_id, grant_type, count)
select id, to_char(pg_temp.ago(age), 'YYYY-MM-DD'), 'app-0', 'refresh_token', 100
from generate_series(90, 1, -1) as age, filled order by age desc;

insert into refusal_counts (tenant_id, day, reason, count, audited)
select id, to_char(pg_temp.ago(age), 'YYYY-MM-DD'), 'password_wrong', 1, 1
from generate_series(90, 1, -1) as age, filled order by age desc;

insert into webhook_deliveries (tenant_id, webhook_id, event_id, type, body, status, attempts, last_result, created_at)
select tenant_id, 'events', gen_random_uuid(), 'sign_in', repeat(id, 10),
  case when k % 5000 = 0 then 'failed' else 'delivered' end, 1, '200', pg_temp.ago(30.01 - n / 33333.0)
from people where is_large and k % 2 = 0 or tenant_id = (table small);

-- The queue keeps a day of finished jobs.
insert into pgboss.job (name, data, state, policy, created_on, started_on, completed_on, deletion_seconds)
select 'mail', jsonb_build_object('sealed', repeat(id, 10)), 'completed', 'standard', at, at, at, 86400
from people, pg_temp.ago(1 - n / 50000.0) as at where n < 50000;

reset session_replication_role;
drop table people;
drop view fillers, small, large, filled;
vacuum analyze;

CREATE TABLE "clients" (
    "client_id" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "description" TEXT NOT NULL,
    "secret_hash" TEXT,
    "app_type" TEXT NOT NULL,
    "token_endpoint_auth_method" TEXT NOT NULL,
    "grant_types" TEXT[],
    "callbacks" TEXT[],
    "allowed_logout_urls" TEXT[],
    "web_origins" TEXT[],
    "allowed_origins" TEXT[],
    "initiate_login_uri" TEXT NOT NULL,
    "is_first_party" BOOLEAN NOT NULL,
    "require_pkce" BOOLEAN NOT NULL,
    "is_token_endpoint_ip_header_trusted" BOOLEAN NOT NULL,
    "resource_server_identifier" TEXT NOT NULL,
    "default_audience" TEXT NOT NULL,
    "oidc_logout" JSONB NOT NULL,
    "jwt_configuration" JSONB NOT NULL,
    "refresh_token" JSONB NOT NULL,
    "client_metadata" JSONB NOT NULL,
    "created_at" TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "clients_pkey" PRIMARY KEY ("client_id")
);

CREATE TABLE "apis" (
    "id" TEXT NOT NULL,
    "identifier" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "is_system" BOOLEAN NOT NULL DEFAULT false,
    "signing_alg" TEXT NOT NULL,
    "token_lifetime" INTEGER NOT NULL,
    "token_lifetime_for_web" INTEGER NOT NULL,
    "sealed_secret" TEXT,
    "include_okta_claims" BOOLEAN NOT NULL,
    "token_dialect" TEXT NOT NULL,
    "allow_offline_access" BOOLEAN NOT NULL,
    "enforce_policies" BOOLEAN NOT NULL,
    "include_roles" BOOLEAN NOT NULL,
    "skip_consent_for_verifiable_first_party_clients" BOOLEAN NOT NULL,

    CONSTRAINT "apis_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "permissions" (
    "id" SERIAL NOT NULL,
    "api_id" TEXT NOT NULL,
    "value" TEXT NOT NULL,
    "description" TEXT NOT NULL,
    "require_mfa" BOOLEAN NOT NULL,

    CONSTRAINT "permissions_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "client_grants" (
    "id" TEXT NOT NULL,
    "client_id" TEXT NOT NULL,
    "api_id" TEXT NOT NULL,

    CONSTRAINT "client_grants_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "client_grant_permissions" (
    "client_grant_id" TEXT NOT NULL,
    "permission_id" INTEGER NOT NULL,

    CONSTRAINT "client_grant_permissions_pkey" PRIMARY KEY ("client_grant_id","permission_id")
);

CREATE TABLE "roles" (
    "id" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "description" TEXT NOT NULL,
    "is_system" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "roles_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "role_permissions" (
    "role_id" TEXT NOT NULL,
    "permission_id" INTEGER NOT NULL,

    CONSTRAINT "role_permissions_pkey" PRIMARY KEY ("role_id","permission_id")
);

CREATE TABLE "users" (
    "user_id" TEXT NOT NULL,
    "email" TEXT NOT NULL,
    "email_verified" BOOLEAN NOT NULL DEFAULT false,
    "name" TEXT,
    "given_name" TEXT,
    "family_name" TEXT,
    "nickname" TEXT,
    "picture" TEXT,
    "phone_number" TEXT,
    "phone_verified" BOOLEAN NOT NULL DEFAULT false,
    "blocked" BOOLEAN NOT NULL DEFAULT false,
    "password_hash" TEXT,
    "password_from_file" BOOLEAN NOT NULL DEFAULT false,
    "sign_outs" INTEGER NOT NULL DEFAULT 0,
    "user_metadata" JSONB NOT NULL DEFAULT '{}',
    "app_metadata" JSONB NOT NULL DEFAULT '{}',
    "created_at" TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "updated_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "users_pkey" PRIMARY KEY ("user_id")
);

CREATE TABLE "user_roles" (
    "user_id" TEXT NOT NULL,
    "role_id" TEXT NOT NULL,

    CONSTRAINT "user_roles_pkey" PRIMARY KEY ("user_id","role_id")
);

CREATE TABLE "user_permissions" (
    "user_id" TEXT NOT NULL,
    "permission_id" INTEGER NOT NULL,

    CONSTRAINT "user_permissions_pkey" PRIMARY KEY ("user_id","permission_id")
);

CREATE TABLE "tenant_settings" (
    "id" INTEGER NOT NULL,
    "allowed_logout_urls" TEXT[],
    "default_audience" TEXT NOT NULL,
    "default_directory" TEXT NOT NULL,

    CONSTRAINT "tenant_settings_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "revision" (
    "id" INTEGER NOT NULL,
    "value" BIGINT NOT NULL,

    CONSTRAINT "revision_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "sessions" (
    "id" TEXT NOT NULL,
    "cookie_hash" TEXT NOT NULL,
    "user_id" TEXT,
    "previous_cookie_hash" TEXT,
    "client_ids" TEXT[],
    "sealed" TEXT NOT NULL,
    "ended_at" TIMESTAMP(3),
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "sessions_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "logout_notices" (
    "id" BIGSERIAL NOT NULL,
    "session_id" TEXT NOT NULL,
    "user_id" TEXT NOT NULL,
    "client_id" TEXT NOT NULL,
    "url" TEXT NOT NULL,
    "attempts" INTEGER NOT NULL DEFAULT 0,
    "due_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "logout_notices_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "grants" (
    "id" TEXT NOT NULL,
    "client_id" TEXT NOT NULL,
    "user_id" TEXT NOT NULL,
    "audience" TEXT,
    "scopes" TEXT[],
    "sign_outs" INTEGER NOT NULL,
    "session_id" TEXT,
    "created_at" TIMESTAMP(3) NOT NULL,
    "revoked_at" TIMESTAMP(3),
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "grants_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "refresh_tokens" (
    "hash" TEXT NOT NULL,
    "grant_id" TEXT NOT NULL,
    "payload" JSONB NOT NULL,
    "created_at" TIMESTAMP(3) NOT NULL,
    "spent_at" TIMESTAMP(3),
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "refresh_tokens_pkey" PRIMARY KEY ("hash")
);

CREATE TABLE "artifacts" (
    "hash" TEXT NOT NULL,
    "kind" TEXT NOT NULL,
    "sealed" TEXT NOT NULL,
    "spent_at" TIMESTAMP(3),
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "artifacts_pkey" PRIMARY KEY ("hash")
);

CREATE TABLE "revoked_jwts" (
    "id" TEXT NOT NULL,
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "revoked_jwts_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "consents" (
    "user_id" TEXT NOT NULL,
    "client_id" TEXT NOT NULL,
    "audience" TEXT NOT NULL,
    "scopes" TEXT[],

    CONSTRAINT "consents_pkey" PRIMARY KEY ("user_id","client_id","audience")
);

CREATE TABLE "throttles" (
    "key" TEXT NOT NULL,
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "throttles_pkey" PRIMARY KEY ("key")
);

CREATE TABLE "data_keys" (
    "id" INTEGER NOT NULL,
    "wrapped" TEXT NOT NULL,

    CONSTRAINT "data_keys_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "signing_keys" (
    "kid" TEXT NOT NULL,
    "alg" TEXT NOT NULL,
    "state" TEXT NOT NULL,
    "sealed" TEXT NOT NULL,
    "created_at" TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "signing_keys_pkey" PRIMARY KEY ("kid")
);

CREATE TABLE "audit_events" (
    "id" BIGSERIAL NOT NULL,
    "date" TIMESTAMP(3) NOT NULL,
    "type" TEXT NOT NULL,
    "description" TEXT NOT NULL,
    "actor" TEXT,
    "client_id" TEXT,
    "user_id" TEXT,
    "ip" TEXT,

    CONSTRAINT "audit_events_pkey" PRIMARY KEY ("id")
);

CREATE INDEX "clients_name_idx" ON "clients"("name");

CREATE UNIQUE INDEX "apis_identifier_key" ON "apis"("identifier");

CREATE UNIQUE INDEX "permissions_api_id_value_key" ON "permissions"("api_id", "value");

CREATE INDEX "client_grants_api_id_idx" ON "client_grants"("api_id");

CREATE UNIQUE INDEX "client_grants_client_id_api_id_key" ON "client_grants"("client_id", "api_id");

CREATE INDEX "client_grant_permissions_permission_id_idx" ON "client_grant_permissions"("permission_id");

CREATE UNIQUE INDEX "roles_name_key" ON "roles"("name");

CREATE INDEX "role_permissions_permission_id_idx" ON "role_permissions"("permission_id");

CREATE UNIQUE INDEX "users_email_key" ON "users"("email");

CREATE INDEX "user_roles_role_id_idx" ON "user_roles"("role_id");

CREATE INDEX "user_permissions_permission_id_idx" ON "user_permissions"("permission_id");

CREATE UNIQUE INDEX "sessions_cookie_hash_key" ON "sessions"("cookie_hash");

CREATE INDEX "sessions_user_id_idx" ON "sessions"("user_id");

CREATE INDEX "sessions_previous_cookie_hash_idx" ON "sessions"("previous_cookie_hash");

CREATE INDEX "sessions_expires_at_idx" ON "sessions"("expires_at");

CREATE INDEX "logout_notices_due_at_idx" ON "logout_notices"("due_at");

CREATE INDEX "grants_client_id_idx" ON "grants"("client_id");

CREATE INDEX "grants_user_id_idx" ON "grants"("user_id");

CREATE INDEX "grants_session_id_idx" ON "grants"("session_id");

CREATE INDEX "grants_expires_at_idx" ON "grants"("expires_at");

CREATE INDEX "refresh_tokens_grant_id_idx" ON "refresh_tokens"("grant_id");

CREATE INDEX "refresh_tokens_expires_at_idx" ON "refresh_tokens"("expires_at");

CREATE INDEX "artifacts_expires_at_idx" ON "artifacts"("expires_at");

CREATE INDEX "revoked_jwts_expires_at_idx" ON "revoked_jwts"("expires_at");

CREATE INDEX "consents_client_id_idx" ON "consents"("client_id");

CREATE INDEX "throttles_expires_at_idx" ON "throttles"("expires_at");

CREATE INDEX "audit_events_date_idx" ON "audit_events"("date");

ALTER TABLE "permissions" ADD CONSTRAINT "permissions_api_id_fkey" FOREIGN KEY ("api_id") REFERENCES "apis"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "client_grants" ADD CONSTRAINT "client_grants_client_id_fkey" FOREIGN KEY ("client_id") REFERENCES "clients"("client_id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "client_grants" ADD CONSTRAINT "client_grants_api_id_fkey" FOREIGN KEY ("api_id") REFERENCES "apis"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "client_grant_permissions" ADD CONSTRAINT "client_grant_permissions_client_grant_id_fkey" FOREIGN KEY ("client_grant_id") REFERENCES "client_grants"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "client_grant_permissions" ADD CONSTRAINT "client_grant_permissions_permission_id_fkey" FOREIGN KEY ("permission_id") REFERENCES "permissions"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "role_permissions" ADD CONSTRAINT "role_permissions_role_id_fkey" FOREIGN KEY ("role_id") REFERENCES "roles"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "role_permissions" ADD CONSTRAINT "role_permissions_permission_id_fkey" FOREIGN KEY ("permission_id") REFERENCES "permissions"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "user_roles" ADD CONSTRAINT "user_roles_user_id_fkey" FOREIGN KEY ("user_id") REFERENCES "users"("user_id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "user_roles" ADD CONSTRAINT "user_roles_role_id_fkey" FOREIGN KEY ("role_id") REFERENCES "roles"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "user_permissions" ADD CONSTRAINT "user_permissions_user_id_fkey" FOREIGN KEY ("user_id") REFERENCES "users"("user_id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "user_permissions" ADD CONSTRAINT "user_permissions_permission_id_fkey" FOREIGN KEY ("permission_id") REFERENCES "permissions"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "sessions" ADD CONSTRAINT "sessions_user_id_fkey" FOREIGN KEY ("user_id") REFERENCES "users"("user_id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "grants" ADD CONSTRAINT "grants_client_id_fkey" FOREIGN KEY ("client_id") REFERENCES "clients"("client_id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "grants" ADD CONSTRAINT "grants_user_id_fkey" FOREIGN KEY ("user_id") REFERENCES "users"("user_id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "refresh_tokens" ADD CONSTRAINT "refresh_tokens_grant_id_fkey" FOREIGN KEY ("grant_id") REFERENCES "grants"("id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "consents" ADD CONSTRAINT "consents_user_id_fkey" FOREIGN KEY ("user_id") REFERENCES "users"("user_id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "consents" ADD CONSTRAINT "consents_client_id_fkey" FOREIGN KEY ("client_id") REFERENCES "clients"("client_id") ON DELETE CASCADE ON UPDATE CASCADE;

-- Every change to a cached table raises the revision, by which each process learns that its cache is stale.
-- The triggers fire before the statement, so that writers always take this row's lock first and cannot deadlock.
INSERT INTO "revision" ("id", "value") VALUES (1, 0);

CREATE FUNCTION "raise_revision"() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE "revision" SET "value" = "value" + 1;
    RETURN NULL;
END $$;

CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "clients" EXECUTE FUNCTION "raise_revision"();
CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "apis" EXECUTE FUNCTION "raise_revision"();
CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "permissions" EXECUTE FUNCTION "raise_revision"();
CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "client_grants" EXECUTE FUNCTION "raise_revision"();
CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "client_grant_permissions" EXECUTE FUNCTION "raise_revision"();
CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "tenant_settings" EXECUTE FUNCTION "raise_revision"();

DROP INDEX "user_roles_role_id_idx";

ALTER TABLE "clients" ADD COLUMN "disabled_connections" TEXT[] DEFAULT ARRAY[]::TEXT[],
    ADD COLUMN "logo_uri" TEXT NOT NULL DEFAULT '',
    ADD COLUMN "previous_secret_expires_at" TIMESTAMP(3),
    ADD COLUMN "previous_secret_hash" TEXT,
    ADD COLUMN "secret_generation" INTEGER NOT NULL DEFAULT 0;

ALTER TABLE "users" ADD COLUMN "last_ip" TEXT,
    ADD COLUMN "last_login" TIMESTAMP(3),
    ADD COLUMN "logins_count" INTEGER NOT NULL DEFAULT 0,
    ADD COLUMN "username" TEXT,
    ALTER COLUMN "email" DROP NOT NULL;

ALTER TABLE "tenant_settings" ADD COLUMN "friendly_name" TEXT NOT NULL DEFAULT '',
    ADD COLUMN "log_retention_days" INTEGER NOT NULL DEFAULT 30,
    ADD COLUMN "picture_url" TEXT NOT NULL DEFAULT '',
    ADD COLUMN "signing_key_rotation_days" INTEGER NOT NULL DEFAULT 0,
    ADD COLUMN "support_email" TEXT NOT NULL DEFAULT '',
    ADD COLUMN "support_url" TEXT NOT NULL DEFAULT '';

ALTER TABLE "sessions" ADD COLUMN "ip" TEXT,
    ADD COLUMN "updated_at" TIMESTAMP(3),
    ADD COLUMN "user_agent" TEXT;

ALTER TABLE "throttles" ADD COLUMN "network" TEXT,
    ADD COLUMN "subject" TEXT;

ALTER TABLE "signing_keys" ADD COLUMN "current_since" TIMESTAMP(3),
    ADD COLUMN "current_until" TIMESTAMP(3),
    ADD COLUMN "published_until" TIMESTAMP(3);

ALTER TABLE "audit_events" ADD COLUMN "audience" TEXT,
    ADD COLUMN "client_name" TEXT,
    ADD COLUMN "details" JSONB,
    ADD COLUMN "scope" TEXT,
    ADD COLUMN "user_agent" TEXT,
    ADD COLUMN "user_name" TEXT;

-- The same collation on both sides, so that a join can use either side's index.
ALTER TABLE "user_roles" ALTER COLUMN "user_id" TYPE TEXT COLLATE "C";
ALTER TABLE "user_permissions" ALTER COLUMN "user_id" TYPE TEXT COLLATE "C";
ALTER TABLE "sessions" ALTER COLUMN "user_id" TYPE TEXT COLLATE "C";
ALTER TABLE "grants" ALTER COLUMN "user_id" TYPE TEXT COLLATE "C";
ALTER TABLE "consents" ALTER COLUMN "user_id" TYPE TEXT COLLATE "C";

-- With byte order, one index serves equality, sorting and a search by prefix, whatever the database's locale.
ALTER TABLE "users" ALTER COLUMN "user_id" TYPE TEXT COLLATE "C",
    ALTER COLUMN "email" TYPE TEXT COLLATE "C",
    ALTER COLUMN "username" TYPE TEXT COLLATE "C";

CREATE TABLE "connections" (
    "id" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "strategy" TEXT NOT NULL,
    "display_name" TEXT NOT NULL,
    "metadata" JSONB NOT NULL,

    CONSTRAINT "connections_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "webhooks" (
    "id" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "status" TEXT NOT NULL,
    "filters" JSONB NOT NULL,
    "categories" TEXT[],
    "batch_size" INTEGER NOT NULL,
    "sealed" TEXT NOT NULL,
    "last_failure" TEXT,
    "last_failure_at" TIMESTAMP(3),

    CONSTRAINT "webhooks_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "webhook_deliveries" (
    "id" BIGSERIAL NOT NULL,
    "webhook_id" TEXT NOT NULL,
    "event_ids" BIGINT[],
    "attempts" INTEGER NOT NULL DEFAULT 0,
    "due_at" TIMESTAMP(3) NOT NULL,
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "webhook_deliveries_pkey" PRIMARY KEY ("id")
);

CREATE UNIQUE INDEX "connections_name_key" ON "connections"("name");

CREATE UNIQUE INDEX "webhooks_name_key" ON "webhooks"("name");

CREATE INDEX "webhook_deliveries_webhook_id_due_at_idx" ON "webhook_deliveries"("webhook_id", "due_at");

CREATE INDEX "webhook_deliveries_expires_at_idx" ON "webhook_deliveries"("expires_at");

CREATE UNIQUE INDEX "users_username_key" ON "users"("username");

CREATE INDEX "users_created_at_user_id_idx" ON "users"("created_at", "user_id");

CREATE INDEX "user_roles_role_id_user_id_idx" ON "user_roles"("role_id", "user_id");

CREATE INDEX "throttles_subject_idx" ON "throttles"("subject");

CREATE INDEX "audit_events_user_id_id_idx" ON "audit_events"("user_id", "id");

CREATE INDEX "audit_events_client_id_id_idx" ON "audit_events"("client_id", "id");

CREATE INDEX "audit_events_type_id_idx" ON "audit_events"("type", "id");

UPDATE "signing_keys" SET "current_since" = "created_at" WHERE "state" = 'current';

INSERT INTO "connections" ("id", "name", "strategy", "display_name", "metadata")
VALUES ('con_keysteadDatabase', 'Username-Password-Authentication', 'auth0', '', '{}');

CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "signing_keys" EXECUTE FUNCTION "raise_revision"();

INSERT INTO "tenant_settings" ("id", "allowed_logout_urls", "default_audience", "default_directory")
VALUES (1, '{}', '', '') ON CONFLICT DO NOTHING;

ALTER TABLE "clients" ADD COLUMN     "mfa_policy" TEXT NOT NULL DEFAULT 'inherit';

ALTER TABLE "users" ADD COLUMN     "email_from_user" BOOLEAN NOT NULL DEFAULT false,
ADD COLUMN     "unclaimed" BOOLEAN NOT NULL DEFAULT false;

ALTER TABLE "connections" ADD COLUMN     "options" JSONB NOT NULL DEFAULT '{}';

ALTER TABLE "tenant_settings" ADD COLUMN     "mfa_factors" TEXT[] DEFAULT ARRAY['otp', 'passkey', 'phone', 'email', 'recovery-code']::TEXT[],
ADD COLUMN     "mfa_policy" TEXT NOT NULL DEFAULT 'when_enrolled',
ADD COLUMN     "mfa_remember_browser_days" INTEGER NOT NULL DEFAULT 30,
ADD COLUMN     "passwordless" TEXT[] DEFAULT ARRAY['passkey']::TEXT[],
ADD COLUMN     "phone_allowed_countries" TEXT[] DEFAULT ARRAY[]::TEXT[],
ADD COLUMN     "phone_daily_limit" INTEGER NOT NULL DEFAULT 1000,
ADD COLUMN     "phone_message_types" TEXT[] DEFAULT ARRAY['sms', 'voice']::TEXT[];

ALTER TABLE "grants" ADD COLUMN     "authentication" JSONB;

ALTER TABLE "throttles" ADD COLUMN     "used" INTEGER NOT NULL DEFAULT 0;

CREATE TABLE "factors" (
    "id" TEXT NOT NULL,
    "user_id" TEXT COLLATE "C" NOT NULL,
    "type" TEXT NOT NULL,
    "sealed" TEXT NOT NULL,
    "lookup" TEXT,
    "domain" TEXT,
    "counter" BIGINT NOT NULL DEFAULT 0,
    "suspended" BOOLEAN NOT NULL DEFAULT false,
    "created_at" TIMESTAMP(3) NOT NULL,
    "last_used_at" TIMESTAMP(3),

    CONSTRAINT "factors_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "recovery_codes" (
    "user_id" TEXT COLLATE "C" NOT NULL,
    "hash" TEXT NOT NULL,

    CONSTRAINT "recovery_codes_pkey" PRIMARY KEY ("user_id","hash")
);

CREATE TABLE "messages" (
    "id" BIGSERIAL NOT NULL,
    "is_mail" BOOLEAN NOT NULL,
    "sealed" TEXT NOT NULL,
    "attempts" INTEGER NOT NULL DEFAULT 0,
    "due_at" TIMESTAMP(3) NOT NULL,
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "messages_pkey" PRIMARY KEY ("id")
);

CREATE UNIQUE INDEX "factors_lookup_key" ON "factors"("lookup");

CREATE INDEX "factors_user_id_idx" ON "factors"("user_id");

CREATE INDEX "factors_domain_idx" ON "factors"("domain");

CREATE INDEX "messages_due_at_idx" ON "messages"("due_at");

CREATE INDEX "users_phone_number_idx" ON "users"("phone_number");

ALTER TABLE "factors" ADD CONSTRAINT "factors_user_id_fkey" FOREIGN KEY ("user_id") REFERENCES "users"("user_id") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "recovery_codes" ADD CONSTRAINT "recovery_codes_user_id_fkey" FOREIGN KEY ("user_id") REFERENCES "users"("user_id") ON DELETE CASCADE ON UPDATE CASCADE;


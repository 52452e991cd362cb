ALTER TABLE "tenant_settings" ADD COLUMN     "primary_color" TEXT NOT NULL DEFAULT '';

CREATE TABLE "activity" (
    "hour" TIMESTAMP(3) NOT NULL,
    "logins" BIGINT NOT NULL,
    "tokens" BIGINT NOT NULL,
    "failures" BIGINT NOT NULL,

    CONSTRAINT "activity_pkey" PRIMARY KEY ("hour")
);


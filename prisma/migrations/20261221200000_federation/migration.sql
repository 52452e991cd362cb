ALTER TABLE "clients" ADD COLUMN "connection_ids" TEXT[] DEFAULT ARRAY[]::TEXT[];

ALTER TABLE "connections" ADD COLUMN "sealed" TEXT,
    ADD COLUMN "show_as_button" BOOLEAN NOT NULL DEFAULT true;

ALTER TABLE "users" ADD COLUMN "upstream_email" TEXT COLLATE "C",
    ADD COLUMN "upstream_verified" BOOLEAN NOT NULL DEFAULT false;

-- The address that is shown and searched. Prisma's schema cannot describe an index on an expression.
CREATE INDEX "users_shown_email_idx" ON "users"((COALESCE("email", "upstream_email")), "user_id");

CREATE TABLE "group_roles" (
    "connection_id" TEXT NOT NULL,
    "group" TEXT NOT NULL,
    "role_id" TEXT NOT NULL,

    CONSTRAINT "group_roles_pkey" PRIMARY KEY ("connection_id","group","role_id")
);

CREATE TABLE "identities" (
    "connection_id" TEXT NOT NULL,
    "subject" TEXT NOT NULL,
    "user_id" TEXT COLLATE "C" NOT NULL,
    "email" TEXT,
    "role_ids" TEXT[] DEFAULT ARRAY[]::TEXT[],

    CONSTRAINT "identities_pkey" PRIMARY KEY ("connection_id","subject")
);

CREATE INDEX "group_roles_role_id_idx" ON "group_roles"("role_id");
CREATE INDEX "identities_user_id_idx" ON "identities"("user_id");

ALTER TABLE "group_roles" ADD CONSTRAINT "group_roles_connection_id_fkey" FOREIGN KEY ("connection_id") REFERENCES "connections"("id") ON DELETE CASCADE ON UPDATE CASCADE;
ALTER TABLE "group_roles" ADD CONSTRAINT "group_roles_role_id_fkey" FOREIGN KEY ("role_id") REFERENCES "roles"("id") ON DELETE CASCADE ON UPDATE CASCADE;
ALTER TABLE "identities" ADD CONSTRAINT "identities_connection_id_fkey" FOREIGN KEY ("connection_id") REFERENCES "connections"("id") ON DELETE CASCADE ON UPDATE CASCADE;
ALTER TABLE "identities" ADD CONSTRAINT "identities_user_id_fkey" FOREIGN KEY ("user_id") REFERENCES "users"("user_id") ON DELETE CASCADE ON UPDATE CASCADE;

CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "connections" EXECUTE FUNCTION "raise_revision"();
CREATE TRIGGER "raise_revision" BEFORE INSERT OR UPDATE OR DELETE ON "group_roles" EXECUTE FUNCTION "raise_revision"();

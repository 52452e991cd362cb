CREATE TABLE "Client" ("id" text PRIMARY KEY, "metadata" jsonb NOT NULL);

CREATE TABLE "Account" (
  "id" text PRIMARY KEY,
  "email" text NOT NULL UNIQUE,
  "name" text NOT NULL,
  "passwordHash" text NOT NULL
);

CREATE TABLE "Artifact" (
  "type" text,
  "id" text,
  "payload" jsonb NOT NULL,
  "grantId" text,
  "uid" text,
  "expiresAt" timestamp(3),
  "consumedAt" timestamp(3),
  PRIMARY KEY ("type", "id")
);
CREATE INDEX ON "Artifact" ("grantId");
CREATE INDEX ON "Artifact" ("uid");
CREATE INDEX ON "Artifact" ("expiresAt");

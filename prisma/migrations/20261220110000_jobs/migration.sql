CREATE TABLE "jobs" (
    "id" TEXT NOT NULL,
    "type" TEXT NOT NULL,
    "status" TEXT NOT NULL,
    "status_details" TEXT,
    "percentage_done" INTEGER NOT NULL DEFAULT 0,
    "sealed_request" TEXT NOT NULL,
    "sealed_report" TEXT,
    "parts" INTEGER NOT NULL DEFAULT 0,
    "attempts" INTEGER NOT NULL DEFAULT 0,
    "holder" TEXT,
    "due_at" TIMESTAMP(3),
    "created_at" TIMESTAMP(3) NOT NULL,
    "expires_at" TIMESTAMP(3) NOT NULL,

    CONSTRAINT "jobs_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "job_parts" (
    "job_id" TEXT NOT NULL,
    "position" INTEGER NOT NULL,
    "sealed" TEXT NOT NULL,

    CONSTRAINT "job_parts_pkey" PRIMARY KEY ("job_id","position")
);

CREATE INDEX "jobs_due_at_idx" ON "jobs"("due_at");

CREATE INDEX "jobs_expires_at_idx" ON "jobs"("expires_at");

ALTER TABLE "job_parts" ADD CONSTRAINT "job_parts_job_id_fkey" FOREIGN KEY ("job_id") REFERENCES "jobs"("id") ON DELETE CASCADE ON UPDATE CASCADE;

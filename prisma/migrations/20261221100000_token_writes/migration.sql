-- The writes of a refresh and of a password, as functions for the same reason as the reads: their plans are kept.

-- Spends a token and stores its successor. Of any number of callers, exactly one gets true.
CREATE FUNCTION "rotate_refresh_token"(
  family TEXT, spent TEXT, successor TEXT, moment TIMESTAMP, spent_kept_until TIMESTAMP, successor_expires_at TIMESTAMP
) RETURNS BOOLEAN LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE inherited JSONB;
BEGIN
  -- The grant is locked before its token, as a deletion does it; the other way round the two deadlock.
  PERFORM FROM grants WHERE id = family FOR KEY SHARE;
  UPDATE refresh_tokens SET spent_at = moment, expires_at = spent_kept_until
    WHERE hash = spent AND spent_at IS NULL RETURNING payload INTO inherited;
  IF NOT FOUND THEN RETURN FALSE; END IF;
  INSERT INTO refresh_tokens (hash, grant_id, payload, created_at, expires_at)
    VALUES (successor, family, inherited, moment, successor_expires_at);
  RETURN TRUE;
END $$;

-- Takes an attempt from each bucket or from none. Answers with the key of the first that is empty, or null.
CREATE FUNCTION "take_attempts"(buckets JSONB, moment TIMESTAMP) RETURNS TEXT LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE bucket RECORD;
BEGIN
  FOR bucket IN
    SELECT * FROM jsonb_to_recordset(buckets) AS given (key TEXT, subject TEXT, network TEXT, size INT, refill FLOAT8)
  LOOP
    INSERT INTO throttles AS t (key, subject, network, expires_at)
      VALUES (bucket.key, bucket.subject, bucket.network, moment + make_interval(secs => bucket.refill))
      ON CONFLICT (key) DO UPDATE
        SET expires_at = GREATEST(t.expires_at, moment) + make_interval(secs => bucket.refill),
            subject = EXCLUDED.subject, network = EXCLUDED.network
        WHERE t.expires_at <= moment + make_interval(secs => (bucket.size - 1) * bucket.refill);
    IF NOT FOUND THEN RAISE no_data_found; END IF;
  END LOOP;
  RETURN NULL;
EXCEPTION WHEN no_data_found THEN
  RETURN bucket.key;
END $$;

-- Leaves updated_at alone. Logins of one user take turns, but a row that a long change holds is skipped: a statistic must
-- not hold up a login.
CREATE FUNCTION "count_login"(wanted TEXT, moment TIMESTAMP, address TEXT, turns INT) RETURNS VOID
LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(turns, hashtext(wanted));
  PERFORM FROM users WHERE user_id = wanted COLLATE "C" FOR NO KEY UPDATE SKIP LOCKED;
  IF FOUND THEN
    UPDATE users SET last_login = moment, last_ip = address, logins_count = logins_count + 1
      WHERE user_id = wanted COLLATE "C";
  END IF;
END $$;

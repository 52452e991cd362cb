-- What every use of a token reads, in one round trip. These are functions because planning the queries costs more than
-- running them, and PL/pgSQL keeps its plans on the server, where a pooler in transaction mode cannot lose them.
-- Every lookup is by key. A plan that was made while a table was small must not go on scanning it as it grows.

CREATE FUNCTION "user_json"(wanted TEXT) RETURNS JSONB LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
  RETURN (
    SELECT to_jsonb(u) - 'password_hash' - 'password_from_file' || jsonb_build_object(
      'hasFactor', EXISTS (SELECT FROM factors WHERE user_id = u.user_id),
      'permissions', ARRAY(
        SELECT (SELECT jsonb_build_object('api_id', api_id, 'value', value) FROM permissions WHERE id = permission_id)
        FROM user_permissions WHERE user_id = u.user_id),
      'roles', ARRAY(
        SELECT jsonb_build_object('name', (SELECT name FROM roles WHERE id = held.role_id), 'permissions', ARRAY(
          SELECT (SELECT jsonb_build_object('api_id', api_id, 'value', value) FROM permissions WHERE id = permission_id)
          FROM role_permissions WHERE role_id = held.role_id))
        FROM user_roles held WHERE user_id = u.user_id))
    FROM users u WHERE user_id = wanted COLLATE "C");
END $$;

CREATE FUNCTION "grant_json"(wanted TEXT, unless_revoked TEXT) RETURNS JSONB LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
  RETURN (
    SELECT to_jsonb(g) || jsonb_build_object('user', user_json(g.user_id))
    FROM grants g WHERE id = wanted AND NOT EXISTS (SELECT FROM revoked_jwts WHERE id = unless_revoked));
END $$;

CREATE FUNCTION "refresh_token_json"(wanted TEXT) RETURNS JSONB LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
  RETURN (
    SELECT to_jsonb(t) || jsonb_build_object('grant', grant_json(t.grant_id, ''))
    FROM refresh_tokens t WHERE hash = wanted);
END $$;

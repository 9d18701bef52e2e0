using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Finds out whether a statement that ends in an error may have left something. The server does not say, so its catalog has to rule it out.</summary>
internal static class LastingEffects
{
    /// <summary>For a statement that failed outside a transaction. Most databases have no procedure that could commit.</summary>
    public static bool MayCommitAsItGoes(Backend backend, SqlStatement statement, ServerError error)
    {
        if (StatementWords.StartsWith(statement, "vacuum", "cluster", "reindex"))
        {
            // They commit table by table, once they have found all names.
            return !error.IsInClass("42");
        }

        var isBlock = StatementWords.StartsWith(statement, "do");
        if (!isBlock && !StatementWords.StartsWith(statement, "call"))
        {
            return StatementWords.StartsWith(statement, "create", "drop", "alter") && StatementWords.HasWord(statement, "concurrently");
        }

        // A block can commit only in its own text or through "call": the server refuses it in "execute" and in functions.
        if (isBlock && (StatementWords.Mentions(statement, "commit") || !StatementWords.Mentions(statement, "call")))
        {
            return StatementWords.Mentions(statement, "commit");
        }

        return Finds(backend, "select from pg_catalog.pg_proc where prokind = 'p' and (prosrc ~* 'commit' or probin is not null) limit 1");
    }

    /// <summary>For a query that ran to its end: whether it names a function that could write, or may reach one through a view or the like.</summary>
    public static bool MayHaveWritten(Backend backend, SqlStatement query) => Finds(backend, $"""
        select from pg_catalog.pg_proc p
        where prorettype <> 'pg_catalog.trigger'::pg_catalog.regtype
            and case when p.oid < {Oid.FirstOfUsers} then provolatile = 'v' and proparallel <> 's' else provolatile <> 'i' end
            and (pg_catalog.strpos(pg_catalog.lower({Quoting.Literal(query.Text)}), pg_catalog.lower(proname)) > 0 or exists (
                select from pg_catalog.pg_depend
                where refclassid = p.tableoid and refobjid = p.oid and classid = any (
                    array['pg_rewrite', 'pg_policy', 'pg_operator', 'pg_cast', 'pg_constraint']::pg_catalog.regclass[])))
        limit 1
        """);

    /// <summary>The error for rows that were refused, of a query whose writes were not undone.</summary>
    public static RequestException RanToItsEnd(ErrorInfo refusal) =>
        new(refusal with { Outcome = Outcome.Unknown, Message = $"{refusal.Message} The statement itself ran to its end." });

    private static bool Finds(Backend backend, string sql)
    {
        List<string?[]> found = [];
        backend.MayHaveCommitted = !backend.InTransaction;
        return backend.Link.Query(sql, found) is not null || found.Count > 0;
    }
}

using System.Buffers;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Sql;

namespace AsyncDb.Requests;

/// <summary>How a request changes the transaction that the requests behind it run in.</summary>
internal enum TransactionBound
{
    /// <summary>It leaves it as it is. So does a script that commits what it begins.</summary>
    None,

    Begin,

    /// <summary>A commit, or a script that ends the open transaction and begins no other.</summary>
    End,

    /// <summary>A rollback, and nothing else.</summary>
    Rollback,

    /// <summary>Any other change, such as to a savepoint or to <c>AutoCommit</c>.</summary>
    Other,
}

/// <summary>Finds the requests that bound a transaction. The database cannot be asked, since it matters only when one never gets there.</summary>
internal static class TransactionBounds
{
    private static readonly SearchValues<string> Words = SearchValues.Create(
        ["begin", "start", "commit", "end", "prepare", "rollback", "abort", "savepoint", "release"], StringComparison.OrdinalIgnoreCase);

    /// <summary>Whether a full queue takes it all the same: refusing it would leave a transaction open, or the requests behind it without one.</summary>
    public static bool AlwaysFits(Request request, DatabaseName? database) => request is Chore || Of(request, database) != TransactionBound.None;

    /// <summary>Whether, as a bound, it could fail in a way that the worker's own rules do not see: dropped from a queue, or refused as a whole.</summary>
    public static bool MayMissUnheard(Request request) =>
        (request.Options & RequestOptions.Cancellable) != 0
        || request.StopCause is not null
        || (request.Type == FrameType.Exec && (request.Payload.Length > 1 || !IsSole(request.Text)));

    /// <summary>Whether a failure has left the session otherwise than the requests behind this one expect.</summary>
    public static bool HasMissed(Request request, DatabaseName? database, ErrorInfo error, SessionStatus status)
    {
        var isInTransaction = (status & SessionStatus.InTransaction) != 0;
        return Of(request, database) switch
        {
            TransactionBound.None => false,

            // A script that was cancelled after its begin has opened the transaction, which the commit behind it has to end.
            TransactionBound.Begin => !isInTransaction || error is { IsCancellation: true, Outcome: Outcome.NotRun },
            _ when error.IsCancellation => true,

            // The worker's own rules deal with what follows in a transaction that has failed.
            _ when error.Kind == ErrorKind.TransactionAborted && isInTransaction => false,
            TransactionBound.End or TransactionBound.Rollback => isInTransaction,
            _ => error.Outcome == Outcome.NotRun,
        };
    }

    /// <param name="request">The request.</param>
    /// <param name="database">Null while it is not known.</param>
    public static TransactionBound Of(Request request, DatabaseName? database) => request.Type switch
    {
        FrameType.Begin when !request.IsClaim => TransactionBound.Begin,
        FrameType.Commit => TransactionBound.End,
        FrameType.Rollback => TransactionBound.Rollback,
        FrameType.SetAttribute when "AutoCommit".Equals(request.Text, StringComparison.OrdinalIgnoreCase) => TransactionBound.Other,
        FrameType.Exec when request.Text is { } sql => OfSql(sql, database?.Driver),
        _ => TransactionBound.None,
    };

    private static TransactionBound OfSql(string sql, DriverKind? driver)
    {
        if (driver is null)
        {
            var (sqlite, postgres) = (OfSql(sql, DriverKind.Sqlite), OfSql(sql, DriverKind.Postgres));
            return sqlite == postgres ? sqlite : TransactionBound.Other;
        }

        var dialect = driver == DriverKind.Sqlite ? SqlDialect.Sqlite : driver == DriverKind.Postgres ? SqlDialect.Postgres : SqlDialect.Generic;
        return MayHoldBound(sql, dialect) ? OfScript(Split(sql, dialect)) : TransactionBound.None;
    }

    /// <summary>Spares nearly all requests the parsing.</summary>
    private static bool MayHoldBound(string sql, SqlDialect dialect)
    {
        var first = new SqlLexer(sql, dialect, 0, sql.Length);
        first.Next();
        var startsPlainly = first.Is("select") || first.Is("insert") || first.Is("update") || first.Is("delete") || first.Is("with");
        return !(startsPlainly && IsSole(sql)) && sql.AsSpan().ContainsAny(Words);
    }

    private static bool IsSole(string sql) => !sql.AsSpan().TrimEnd("; \t\r\n").Contains(';');

    private static List<SqlStatement> Split(string sql, SqlDialect dialect)
    {
        List<SqlStatement> statements = [];
        for (var splitter = new StatementSplitter(sql, dialect); splitter.Next();)
        {
            statements.Add(SqlStatement.Create(sql, splitter, dialect, slots: []));
        }

        return statements;
    }

    private static TransactionBound OfScript(List<SqlStatement> statements)
    {
        if (statements is [{ Kind: StatementKind.Rollback, Chains: false }])
        {
            return TransactionBound.Rollback;
        }

        var (hasOwnOpen, endsEarlier, usesSavepoints) = (false, false, false);
        foreach (var statement in statements)
        {
            switch (statement.Kind)
            {
                case StatementKind.Begin:
                    hasOwnOpen = true;
                    break;
                case StatementKind.Commit or StatementKind.Rollback:
                    endsEarlier |= !hasOwnOpen;
                    hasOwnOpen = statement.Chains;
                    break;
                case StatementKind.Savepoint or StatementKind.Release or StatementKind.RollbackTo:
                    usesSavepoints |= !hasOwnOpen;
                    break;
            }
        }

        return (hasOwnOpen, endsEarlier, usesSavepoints) switch
        {
            (false, false, false) => TransactionBound.None,
            (true, false, false) => TransactionBound.Begin,
            (false, true, _) => TransactionBound.End,
            _ => TransactionBound.Other,
        };
    }
}

using AsyncDb.Sql;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// The messages that come before a statement's Execute, in the same round trip. They make a cached statement mean what a
/// new one would, or fail. Then it has not run, a transaction can be repaired, and it is prepared anew.
/// <para>
/// Most statements are parsed for each run, and only their description comes from the cache. Describing the named statement
/// makes the server check that. Only a plain query whose arguments all have types runs under its name, and so keeps its plan.
/// </para>
/// </summary>
internal sealed class Prelude
{
    private const string Savepoint = "asyncdb_bind";
    private const int StepsAside = 2;

    private readonly Backend _backend;
    private readonly bool _hasSavepoint;
    private long? _pathQuestion;

    // Counted in the answers to Bind and Execute.
    private int _steps;
    private int _stepsDone;

    private Prelude(Backend backend, bool hasSavepoint) => (_backend, _hasSavepoint) = (backend, hasSavepoint);

    /// <summary>Writes a prelude and its Execute. If it throws, the caller takes back what was written.</summary>
    /// <param name="backend">The session.</param>
    /// <param name="statement">The statement.</param>
    /// <param name="prepared">Null if it has neither arguments nor typed rows.</param>
    /// <param name="binding">Its arguments.</param>
    /// <param name="arguments">The list that they came from.</param>
    /// <param name="isCached">False if it was described a moment ago.</param>
    public static Prelude Write(Backend backend, SqlStatement statement, PreparedStatement? prepared, Binding binding, Arguments arguments, bool isCached)
    {
        var prelude = new Prelude(backend, hasSavepoint: isCached && backend.InTransaction);
        var output = backend.Link.Output;
        if (prelude._hasSavepoint)
        {
            prelude.RunAside("savepoint " + Savepoint);
        }

        if (statement.Kind < StatementKind.Begin && prepared is not { IsPlainQuery: true })
        {
            backend.SearchPath.Doubt();
        }

        var keepsPlan = isCached && prelude.MayKeepPlan(prepared!);
        if (!keepsPlan)
        {
            // On a first run this shows up a pooler, on whose servers named statements would pile up.
            if (prepared is { Name.Length: > 0 } && (prepared.Fields is not null || !isCached))
            {
                output.DescribeStatement(prepared.Name);
            }

            output.Parse("", statement.Text, prepared?.DeclaredTypesFor(binding.Types));
        }

        prelude._steps++;
        if (prepared is null)
        {
            output.BindNothing();
        }
        else
        {
            binding.Write(output, keepsPlan ? prepared.Name : "", prepared, statement, arguments);
        }

        // The portal and its locks pass to the transaction, so that a write makes no subtransaction.
        if (prelude._hasSavepoint)
        {
            prelude.RunAside("release " + Savepoint);
        }

        if (!keepsPlan)
        {
            output.DescribePortal();
        }

        output.Execute();
        return prelude;
    }

    /// <summary>False for what has to do with waiting: a cancel, a timeout, a deadlock. Those would have met any statement.</summary>
    public static bool MayBeStale(ServerError error) =>
        !error.IsInClass("57") && !error.IsInClass("40") && error.SqlState != PostgresErrorCodes.LockNotAvailable;

    /// <summary>Reads the answers up to the statement's own. After an error, the caller reads on to ReadyForQuery.</summary>
    public ServerError? Read()
    {
        var link = _backend.Link;
        while (_stepsDone < _steps)
        {
            switch (link.Read())
            {
                case ServerMessage.BindComplete or ServerMessage.CommandComplete:
                    _stepsDone++;
                    break;
                case ServerMessage.DataRow when _pathQuestion is { } asked:
                    _backend.SearchPath.NoteSingle(asked);
                    break;
                case ServerMessage.Error:
                    return new ServerError(link.Body);
            }
        }

        return null;
    }

    /// <summary>Whether the cache may be to blame for what <see cref="Read"/> gave, and <see cref="Repair"/> can undo it.</summary>
    public bool CanRepair(ServerError error) => MayBeStale(error) && (!_hasSavepoint || _stepsDone >= StepsAside);

    /// <summary>Called once all answers are read.</summary>
    public void Repair()
    {
        if (_hasSavepoint)
        {
            _backend.Run($"rollback to {Savepoint}; release {Savepoint}");
        }
    }

    private bool MayKeepPlan(PreparedStatement prepared)
    {
        // The server never infers a named statement's types again.
        if (!prepared.IsPlainQuery || prepared.TypesToConfirm is not null || prepared.DeclaredTypes.AsSpan().Contains(Oid.Unspecified))
        {
            return false;
        }

        if (_backend.SearchPath.IsSingle)
        {
            return true;
        }

        // An answer from inside a transaction might not outlast it.
        _pathQuestion = _backend.InTransaction ? null : _backend.SearchPath.Ask();
        if (_pathQuestion is not null)
        {
            RunAside(SearchPath.Question);
        }

        return false;
    }

    private void RunAside(string sql)
    {
        _backend.Link.Output.RunAside(sql);
        _steps += StepsAside;
    }
}

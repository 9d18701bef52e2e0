using AsyncDb.Sql;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// The messages that come before a statement's Execute, in the same round trip. They make a cached statement mean what a
/// new one would, or fail. Then it has not run, a transaction can be repaired, and it is prepared anew.
/// <para>
/// Most statements are parsed for each run, and only their description comes from the cache. Describing the named statement
/// makes the server check that. Only a plain query whose arguments all have types, and a <see cref="PlainWrite"/>, run under
/// their names, and so keep their plans.
/// </para>
/// <para>A pending begin goes first, inside the statement's own Sync: if it fails, the server skips the statement.</para>
/// </summary>
internal sealed class Prelude
{
    /// <summary>The Bind and Execute of a statement that runs beside the request's.</summary>
    public const int StepsAside = 2;

    private const string Savepoint = "asyncdb_bind";

    private readonly Backend _backend;
    private readonly bool _hasSavepoint;
    private readonly string? _begin;
    private long? _pathQuestion;
    private bool _hasWitness;

    // Counted in the answers to Bind and Execute, and in a witness's description.
    private int _steps;
    private int _stepsDone;

    private Prelude(Backend backend, bool isCached, int stepsAhead)
    {
        (_backend, _begin, _steps) = (backend, backend.Link.PendingBegin, stepsAhead);

        // A transaction's first statement is repaired by beginning again.
        _hasSavepoint = isCached && backend.InTransaction && !Begins;
    }

    public bool Begins => _begin is not null;

    /// <summary>Whether it, or one sent before it in the same write, checks that the search path holds a single schema.</summary>
    public bool IsPathGuarded { get; private set; }

    /// <summary>Writes a prelude and its Execute. If it throws, the caller takes back what was written.</summary>
    /// <param name="backend">The session.</param>
    /// <param name="statement">The statement.</param>
    /// <param name="prepared">Null if it has neither arguments nor typed rows.</param>
    /// <param name="binding">Its arguments.</param>
    /// <param name="arguments">The list that they came from.</param>
    /// <param name="isCached">False if it was described a moment ago.</param>
    /// <param name="stepsAhead">How many Binds and Executes of the caller's own are answered first.</param>
    /// <param name="previous">That of a query which is sent in the same write, and whose failure stops this statement.</param>
    public static Prelude Write(
        Backend backend, SqlStatement statement, PreparedStatement? prepared, Binding binding, Arguments arguments, bool isCached,
        int stepsAhead = 0, Prelude? previous = null)
    {
        // Requests that are sent together were all made before the first one's guard runs, so they need not see a later change.
        var prelude = new Prelude(backend, isCached, stepsAhead) { IsPathGuarded = previous is { IsPathGuarded: true } };
        var output = backend.Link.Output;
        if (prelude._hasSavepoint || prelude.Begins)
        {
            prelude.RunAside(prelude._begin ?? "savepoint " + Savepoint);
        }

        if (statement.Kind < StatementKind.Begin && prepared is not ({ IsPlainQuery: true } or { Witness: not null }))
        {
            backend.SearchPath.Doubt();
        }

        var keepsPlan = isCached && prelude.MayKeepPlan(prepared!, binding);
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

        if (keepsPlan && !prelude.IsPathGuarded)
        {
            backend.SearchPath.Guard.Write(output);
            prelude._steps += StepsAside;
            prelude.IsPathGuarded = true;
        }

        if (keepsPlan && prepared!.Witness is { } witness)
        {
            output.DescribeStatement(witness);
            prelude._hasWitness = true;
            prelude._steps++;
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
                case ServerMessage.RowDescription when _hasWitness:
                    _stepsDone++;
                    break;
                case ServerMessage.DataRow when _pathQuestion is { } asked:
                    _backend.SearchPath.NoteSingle(asked);
                    break;
                case ServerMessage.Error:
                    if (IsPathGuarded)
                    {
                        _backend.SearchPath.Doubt();
                        _backend.SearchPath.Guard.Forget();
                    }

                    return new ServerError(link.Body);
            }
        }

        return null;
    }

    /// <summary>Whether the cache may be to blame for what <see cref="Read"/> gave, and <see cref="Repair"/> can undo it.</summary>
    public bool CanRepair(ServerError error) => MayBeStale(error) && (!(_hasSavepoint || Begins) || _stepsDone >= StepsAside);

    /// <summary>Called once all answers are read.</summary>
    public void Repair()
    {
        if (_hasSavepoint)
        {
            _backend.Run($"rollback to {Savepoint}; release {Savepoint}");
        }
        else if (_begin is not null)
        {
            _backend.Run("rollback");
            _backend.Link.DeferBegin(_begin);
        }
    }

    private bool MayKeepPlan(PreparedStatement prepared, Binding binding)
    {
        // The server never infers a named statement's types again.
        var hasSureTypes = prepared.Witness is not null
            ? prepared.IsFor(binding.Types)
            : prepared.IsPlainQuery && prepared.TypesToConfirm is null && !prepared.DeclaredTypes.AsSpan().Contains(Oid.Unspecified);
        if (!hasSureTypes)
        {
            return false;
        }

        if (_backend.SearchPath.IsSingle)
        {
            return true;
        }

        // An answer from inside a transaction might not outlast it, unless nothing has run there yet.
        _pathQuestion = _backend.InTransaction && !Begins ? null : _backend.SearchPath.Ask();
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

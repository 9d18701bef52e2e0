namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Has the server parse and describe a statement before it runs. That settles the types of string arguments, and tells
/// which columns can be asked for in binary.
/// </summary>
internal sealed class StatementPreparer(Backend backend)
{
    private const string Savepoint = "asyncdb_prepare";

    private readonly ServerLink _link = backend.Link;

    /// <summary>Prepares under a name and caches the statement if <paramref name="keep"/> is set; else only describes it.</summary>
    /// <exception cref="ServerErrorException">The statement is wrong, which fails an open transaction as running it would.</exception>
    public PreparedStatement Prepare(string sql, uint[] argumentTypes, bool keep)
    {
        if (keep)
        {
            backend.Statements.MakeRoom();
        }

        var guesses = new TypeGuesses(sql, argumentTypes);

        // A wrong guess must not fail the transaction.
        var guard = backend.InTransaction && guesses.HasOthers ? "savepoint " + Savepoint : null;
        ServerError? first = null;
        while (true)
        {
            var name = keep ? backend.Statements.NextName() : "";
            if (TryDescribe(name, sql, guesses.Current, guard, out var fields) is not { } error)
            {
                return Complete(name, sql, argumentTypes, guesses.Current, fields);
            }

            first ??= error;
            if (!guesses.Advance(error))
            {
                backend.Statements.CloseLater(name);
                throw new ServerErrorException(TypeGuesses.IsAboutTypes(error) ? first : error);
            }

            guard = guard is null ? null : "rollback to " + Savepoint;
        }
    }

    private ServerError? TryDescribe(string name, string sql, uint[] types, string? guard, out Field[]? fields)
    {
        var output = _link.Output;
        if (guard is not null)
        {
            output.Query(guard);
        }

        backend.Statements.WriteCloses(output);
        output.Parse(name, sql, types);
        output.DescribeStatement(name);
        output.Sync();
        if (guard is not null)
        {
            output.Query("release " + Savepoint);
        }

        _link.StartSending();
        var error = guard is null ? null : _link.ReadToReady();
        fields = null;
        for (var message = _link.Read(); message != ServerMessage.ReadyForQuery; message = _link.Read())
        {
            error ??= message == ServerMessage.Error ? new ServerError(_link.Body) : null;
            fields ??= message == ServerMessage.RowDescription ? Field.ReadAll(_link.Body) : null;
        }

        var releaseError = guard is null ? null : _link.ReadToReady();
        _link.FinishSending();
        return error ?? releaseError;
    }

    private PreparedStatement Complete(string name, string sql, uint[] argumentTypes, uint[] declaredTypes, Field[]? fields)
    {
        foreach (var field in fields ?? [])
        {
            field.IsBinary = field.BuiltIn is not null;
        }

        try
        {
            var prepared = new PreparedStatement
            {
                Sql = sql,
                Name = name,
                ArgumentTypes = argumentTypes,
                DeclaredTypes = declaredTypes,
                Fields = fields,
                Columns = fields is null ? ColumnSet.None : backend.Types.ColumnsOf(fields, mayAsk: true),
            };
            if (name.Length > 0)
            {
                backend.Statements.Add(prepared);
            }

            return prepared;
        }
        catch (ServerErrorException)
        {
            backend.Statements.CloseLater(name);
            throw;
        }
    }
}

using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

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
    public PreparedStatement Prepare(SqlStatement statement, uint[] argumentTypes, bool keep)
    {
        var write = keep && PlainWrite.Of(statement) is { } plain && backend.Statements.MakeRoom(2) ? plain : null;
        if (keep)
        {
            backend.Statements.MakeRoom(1);
        }

        var guesses = new TypeGuesses(statement.Text, argumentTypes);

        // Neither a wrong guess nor a witness may fail the transaction.
        var isGuarded = backend.InTransaction && (guesses.HasOthers || write is not null);
        ServerError? first = null;
        while (true)
        {
            var name = keep && !guesses.IsLastResort ? backend.Statements.NextName() : "";
            var witness = write is null ? null : backend.Statements.NextName();
            var described = Describe(name, statement.Text, guesses.Current, isGuarded, witness, write?.WitnessSql);
            if (witness is not null && (described.Error is not null || !write!.Fits(described.Parameters, described.WitnessFields!)))
            {
                backend.Statements.CloseLater(witness);
                witness = null;
            }

            // Only the first guess has a witness.
            write = null;
            try
            {
                if (described is { HasWitnessFailed: true, Error: { } refusal } && Prelude.MayBeStale(refusal))
                {
                    backend.Statements.CloseLater(name);
                }
                else if (described.Error is { } error)
                {
                    first ??= error;
                    if (!guesses.Advance(error))
                    {
                        throw new ServerErrorException(guesses.MayHaveCaused(error) ? first : error);
                    }
                }
                else if (!guesses.KeepListsArrays(index => backend.Types.IsArray(described.Parameters[index])))
                {
                    return Complete(name, statement, argumentTypes, guesses, described, witness);
                }
                else
                {
                    backend.Statements.CloseLater(witness ?? "");
                    backend.Statements.CloseLater(name);
                }
            }
            catch (ServerErrorException)
            {
                backend.Statements.CloseLater(name);
                backend.Statements.CloseLater(witness ?? "");
                throw;
            }
        }
    }

    /// <summary>Whether the places of a cached statement's lists still call for the same arrays.</summary>
    public bool ConfirmLists(PreparedStatement cached)
    {
        var types = cached.TypesToConfirm!;
        var described = Describe("", cached.Sql, types, backend.InTransaction);
        if (described.Error is { } error)
        {
            if (!Prelude.MayBeStale(error))
            {
                throw new ServerErrorException(error);
            }

            if (backend.InTransaction)
            {
                backend.Run($"rollback to {Savepoint}; release {Savepoint}");
            }

            return false;
        }

        return Enumerable.Range(0, types.Length).All(i => types[i] == cached.DeclaredTypes[i] || described.Parameters[i] == cached.DeclaredTypes[i]);
    }

    private static uint[] ReadTypes(MessageBody description)
    {
        var types = new uint[description.UInt16()];
        for (var i = 0; i < types.Length; i++)
        {
            types[i] = description.UInt32();
        }

        return types;
    }

    private Description Describe(string name, string sql, uint[] types, bool isGuarded, string? witness = null, string? witnessSql = null)
    {
        if (_link.SendBegin() is { } stop)
        {
            throw new ServerErrorException(stop);
        }

        var output = _link.Output;
        if (isGuarded)
        {
            // After a wrong guess, its savepoint is still there.
            output.Query((_link.Status == 'E' ? "rollback to " : "savepoint ") + Savepoint);
        }

        backend.Statements.WriteCloses(output);
        backend.Statements.NoteClosed();
        output.Parse(name, sql, types);
        output.DescribeStatement(name);
        if (witness is not null)
        {
            // In the same transaction, so that both see the same table.
            output.Parse(witness, witnessSql!, []);
            output.DescribeStatement(witness);
        }

        output.Sync();
        if (isGuarded)
        {
            output.Query("release " + Savepoint);
        }

        _link.StartSending();
        var error = isGuarded ? _link.ReadToReady() : null;
        uint[] parameters = [];
        List<Field[]?> results = [];
        for (var message = _link.Read(); message != ServerMessage.ReadyForQuery; message = _link.Read())
        {
            error ??= message == ServerMessage.Error ? new ServerError(_link.Body) : null;
            parameters = message == ServerMessage.ParameterDescription && results.Count == 0 ? ReadTypes(_link.Body) : parameters;
            if (message is ServerMessage.RowDescription or ServerMessage.NoData)
            {
                results.Add(message == ServerMessage.NoData ? null : Field.ReadAll(_link.Body));
            }
        }

        var releaseError = isGuarded ? _link.ReadToReady() : null;
        _link.FinishSending();
        return new Description(error ?? releaseError, parameters, results.ElementAtOrDefault(0), results.ElementAtOrDefault(1), witness is not null && results.Count == 1);
    }

    private PreparedStatement Complete(string name, SqlStatement statement, uint[] argumentTypes, TypeGuesses guesses, Description described, string? witness)
    {
        var columns = described.Fields is null ? ColumnSet.None : backend.Types.Resolve(described.Fields, mayAsk: true);
        foreach (var field in described.Fields ?? [])
        {
            field.IsBinary = field.BuiltIn is not null;
        }

        // A list is never run without a type, which a change to the schema could turn into that of one value.
        var declared = (uint[])guesses.Current.Clone();
        for (var i = 0; i < declared.Length; i++)
        {
            declared[i] = guesses.IsUntypedList(i) ? described.Parameters[i] : declared[i];
        }

        var isSettled = declared.AsSpan().SequenceEqual(guesses.Current);
        var prepared = new PreparedStatement
        {
            Sql = statement.Text,
            Name = name,
            ArgumentTypes = argumentTypes,
            DeclaredTypes = declared,
            IsFirstGuess = declared.AsSpan().SequenceEqual(TypeGuesses.First(argumentTypes)),
            TypesToConfirm = isSettled ? null : guesses.Current,
            Fields = described.Fields,
            Columns = columns,
            IsPlainQuery = name.Length > 0 && QueryWords.IsPlain(statement),
            Witness = isSettled ? witness : null,
        };
        backend.Statements.CloseLater(isSettled ? "" : witness ?? "");
        if (name.Length > 0)
        {
            backend.Statements.Add(prepared);
        }

        return prepared;
    }

    private sealed record Description(ServerError? Error, uint[] Parameters, Field[]? Fields, Field[]? WitnessFields, bool HasWitnessFailed);
}

using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Runs one statement for many rows of arguments, a chunk of rows to each round trip, inside the session's transaction.</summary>
internal sealed class RowBatcher(Backend backend, SqlStatement statement)
{
    private const int ChunkBytes = 256 << 10;
    private const int MaxVariants = 32;

    private readonly ServerLink _link = backend.Link;

    // Described afresh, because a cached statement that had gone stale would fail the whole request.
    private readonly List<PreparedStatement> _variants = [];
    private readonly List<Binding> _unanswered = [];
    private PreparedStatement? _parsed;
    private long _rowsAnswered;
    private long _rowsAffected;

    public long Run(ArgumentRows rows)
    {
        backend.Ready();
        try
        {
            while (rows.MoveNext())
            {
                Add(rows.Current);
                if (!rows.HasBuffered || _link.Output.Length >= ChunkBytes)
                {
                    Flush();
                }
            }

            Flush();
            return _rowsAffected;
        }
        catch (ServerErrorException failure)
        {
            throw new RequestException(backend.ErrorOf(failure.Error, statement) with { RowIndex = _rowsAnswered });
        }
        catch (RequestException failure) when (!failure.Error.IsCancellation)
        {
            // An earlier row that has not been sent yet may be wrong too, and comes first.
            throw FirstFailure() ?? failure;
        }
        finally
        {
            _link.Output.Clear();
            backend.Redaction = null;
        }
    }

    private RequestException? FirstFailure()
    {
        try
        {
            Flush();
            return null;
        }
        catch (ServerErrorException failure)
        {
            return new RequestException(backend.ErrorOf(failure.Error, statement) with { RowIndex = _rowsAnswered });
        }
    }

    private void Add(Arguments arguments)
    {
        if (Binding.Of(statement, arguments, backend.Types, mayAsk: false) is not { } binding)
        {
            Flush();
            _parsed = null;
            binding = Binding.Of(statement, arguments, backend.Types, mayAsk: true)!;
        }

        var prepared = VariantFor(binding.Types);
        if (prepared != _parsed)
        {
            _link.Output.Parse("", statement.Text, prepared.DeclaredTypes);
            _parsed = prepared;
        }

        binding.Write(_link.Output, prepared, statement, arguments);
        _link.Output.Execute();
        _unanswered.Add(binding);
    }

    private PreparedStatement VariantFor(uint[] types)
    {
        foreach (var variant in _variants)
        {
            if (variant.Accepts(types, nullFitsAll: true))
            {
                return variant;
            }
        }

        // A null takes the type that its column had in earlier rows, so that one variant soon serves them all.
        var known = (uint[])types.Clone();
        for (var i = 0; i < known.Length && _variants.Count > 0; i++)
        {
            known[i] = known[i] == Oid.Unspecified ? _variants[0].ArgumentTypes[i] : known[i];
        }

        Flush();
        _parsed = null;
        using var region = backend.Setup.Interrupter.Allow();
        _variants.Insert(0, new StatementPreparer(backend).Prepare(statement.Text, known, keep: false));
        if (_variants.Count > MaxVariants)
        {
            _variants.RemoveAt(MaxVariants);
        }

        return _variants[0];
    }

    private void Flush()
    {
        if (_unanswered.Count == 0)
        {
            return;
        }

        using var region = backend.Setup.Interrupter.Allow();
        var answered = 0;
        backend.Redaction = () => _unanswered[Math.Min(answered, _unanswered.Count - 1)].CreateRedactor();
        _link.Output.Sync();
        _link.StartSending();
        ServerError? error = null;
        for (var message = _link.Read(); message != ServerMessage.ReadyForQuery; message = _link.Read())
        {
            if (message == ServerMessage.CommandComplete)
            {
                _rowsAffected += ResultReader.RowsAffectedIn(_link.Body);
                answered++;
            }
            else if (message == ServerMessage.Error)
            {
                error = new ServerError(_link.Body);
            }
        }

        _link.FinishSending();
        _rowsAnswered += answered;
        if (error is not null)
        {
            throw new ServerErrorException(error);
        }

        backend.Redaction = null;
        _unanswered.Clear();
    }
}

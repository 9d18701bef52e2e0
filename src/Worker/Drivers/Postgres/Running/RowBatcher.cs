using System.Runtime.InteropServices;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Runs one statement for many rows of arguments, a chunk of rows to each round trip, inside the session's transaction.</summary>
internal sealed class RowBatcher(Backend backend, SqlStatement statement)
{
    private const int ChunkBytes = 256 << 10;
    private const int MaxVariants = 1024;

    private readonly ServerLink _link = backend.Link;

    // Described afresh, because a cached statement that had gone stale would fail the whole request.
    private readonly Dictionary<uint[], PreparedStatement> _variants = new(EqualityComparer<uint[]>.Create(AreSame, HashOf));
    private readonly bool _nullFitsAll = StatementWords.InsertsArgumentsAsTheyAre(statement);
    private readonly List<Binding> _unanswered = [];
    private uint[]? _lastTypes;
    private PreparedStatement? _parsed;
    private long _rowsAnswered;
    private long _rowsAffected;

    public long Run(ArgumentRows rows)
    {
        backend.Ready();
        backend.SearchPath.Doubt();
        try
        {
            while (rows.MoveNext())
            {
                Add(rows.Current, rows.PlanEachTime);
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

    private static bool AreSame(uint[]? left, uint[]? right) => left.AsSpan().SequenceEqual(right);

    private static int HashOf(uint[] types)
    {
        var hash = default(HashCode);
        hash.AddBytes(MemoryMarshal.AsBytes(types.AsSpan()));
        return hash.ToHashCode();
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

    private void Add(Arguments arguments, bool planEachTime)
    {
        if (Binding.Of(statement, arguments, backend.Types, mayAsk: false) is not { } binding)
        {
            Flush();
            _parsed = null;
            binding = Binding.Of(statement, arguments, backend.Types, mayAsk: true)!;
        }

        var prepared = VariantFor(binding.Types);

        // After five runs the server may give even an unnamed statement a generic plan.
        if (prepared != _parsed || planEachTime)
        {
            _link.Output.Parse("", statement.Text, prepared.DeclaredTypes);
            _parsed = prepared;
        }

        binding.Write(_link.Output, "", prepared, statement, arguments);
        _link.Output.Execute();
        _unanswered.Add(binding);
    }

    private PreparedStatement VariantFor(uint[] types)
    {
        // A null that goes straight into a column may have the type of an earlier row, so that one variant soon serves all rows.
        // Anywhere else its type could change the result, as in coalesce(?, price).
        if (_nullFitsAll && _lastTypes is not null && types.AsSpan().Contains(Oid.Unspecified))
        {
            types = (uint[])types.Clone();
            for (var i = 0; i < types.Length; i++)
            {
                types[i] = types[i] == Oid.Unspecified ? _lastTypes[i] : types[i];
            }
        }

        _lastTypes = types;
        if (_parsed?.IsFor(types) == true)
        {
            return _parsed;
        }

        if (!_variants.TryGetValue(types, out var variant))
        {
            Flush();
            _parsed = null;
            if (_variants.Count == MaxVariants)
            {
                _variants.Clear();
            }

            using var region = backend.Setup.Interrupter.Allow();
            _variants[types] = variant = new StatementPreparer(backend).Prepare(statement, types, keep: false);
        }

        return variant;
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

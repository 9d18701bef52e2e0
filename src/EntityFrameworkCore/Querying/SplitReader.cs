using System.Data.Common;
using System.Runtime.CompilerServices;
using AsyncDb.Ado.Commands;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Querying;

/// <summary>The reader of a split query's first command. It keeps those of the other parts until EF Core asks for them.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Usage", "CA2215", Justification = "The base is never initialized, and holds nothing.")]
internal sealed class SplitReader(RelationalDataReader first, object values) : RelationalDataReader
{
    // By the object in which EF Core keeps the values of a query's parameters.
    private static readonly ConditionalWeakTable<object, SplitReader> ReadLast = [];

    private readonly Dictionary<object, SplitTemplate> _parts = [];

    public override DbDataReader DbDataReader => first.DbDataReader;

    /// <summary>Null if the part has not been started. Otherwise EF Core disposes its reader.</summary>
    public static IRelationalCommandTemplate? TakePart(object values, object id) =>
        ReadLast.TryGetValue(values, out var split) && split._parts.Remove(id, out var part) ? part : null;

    public void Add(object id, SplitTemplate part) => _parts.Add(id, part);

    public override bool Read() => NoteRead().Read();

    public override Task<bool> ReadAsync(CancellationToken cancellationToken = default) => NoteRead().ReadAsync(cancellationToken);

    public override void Dispose() => Waiter.Result(DisposeAsync(Waiter.Blocking));

    public override ValueTask DisposeAsync() => DisposeAsync(Waiter.Async());

    public async ValueTask DisposeAsync(Waiter waiter)
    {
        RelationalDataReader[] readers = [first, .. _parts.Values.Select(static part => part.Reader!)];
        _parts.Clear();
        foreach (var reader in readers)
        {
            if (waiter.IsAsync)
            {
                await reader.DisposeAsync().ConfigureAwait(false);
            }
            else
            {
                reader.Dispose();
            }
        }
    }

    // Two loops over one result of a compiled query share that object. EF Core asks for a part right after it has read a row.
    private RelationalDataReader NoteRead()
    {
        if (_parts.Count > 0 && !(ReadLast.TryGetValue(values, out var last) && last == this))
        {
            ReadLast.AddOrUpdate(values, this);
        }

        return first;
    }
}

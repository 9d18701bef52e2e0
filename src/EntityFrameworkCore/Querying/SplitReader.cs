using System.Data.Common;
using System.Runtime.CompilerServices;
using AsyncDb.Ado.Commands;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Querying;

/// <summary>The reader of a split query's first command. It keeps those of the other parts until EF Core asks for them.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Usage", "CA2215", Justification = "The base is never initialized, and holds nothing.")]
internal sealed class SplitReader : RelationalDataReader
{
    // All commands of one run of a query are given the same object for their values.
    private static readonly ConditionalWeakTable<object, SplitReader> ByValues = [];

    private readonly RelationalDataReader _first;
    private readonly Dictionary<object, SplitTemplate> _parts = [];

    public SplitReader(RelationalDataReader first, RelationalCommandParameterObject given)
    {
        _first = first;
        ByValues.AddOrUpdate(given.ParameterValues!, this);
    }

    public override DbDataReader DbDataReader => _first.DbDataReader;

    /// <summary>Null if the part has not been started. Otherwise EF Core disposes its reader.</summary>
    public static IRelationalCommandTemplate? TakePart(object values, object id) =>
        ByValues.TryGetValue(values, out var split) && split._parts.Remove(id, out var part) ? part : null;

    public void Add(object id, SplitTemplate part) => _parts.Add(id, part);

    public override bool Read() => _first.Read();

    public override Task<bool> ReadAsync(CancellationToken cancellationToken = default) => _first.ReadAsync(cancellationToken);

    public override void Dispose() => Waiter.Result(DisposeAsync(Waiter.Blocking));

    public override ValueTask DisposeAsync() => DisposeAsync(Waiter.Async());

    public async ValueTask DisposeAsync(Waiter waiter)
    {
        RelationalDataReader[] readers = [_first, .. _parts.Values.Select(static part => part.Reader!)];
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
}

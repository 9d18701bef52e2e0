using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Metadata;
using Microsoft.EntityFrameworkCore.Update;

namespace AsyncDb.EntityFrameworkCore.Saving;

/// <summary>One property of one tracked entity.</summary>
internal readonly record struct Slot(IUpdateEntry Entry, IProperty Property);

/// <summary>
/// Which foreign keys of a save will be given which generated key. EF Core plans each command after the one before it has run.
/// Planning all of them at once gives the same commands if nothing but these values passes from one to another.
/// </summary>
internal sealed class KeyFlow
{
    private readonly IUpdateAdapter _tracker;
    private readonly Dictionary<Slot, Slot> _sources = [];

    // An owned entity's key, which is its owner's column.
    private readonly HashSet<Slot> _inRowOfSource = [];

    private readonly HashSet<(IProperty Source, IProperty Key)> _keysReached = [];

    private KeyFlow(IUpdateAdapter tracker) => _tracker = tracker;

    /// <summary>Null unless the save is of a kind where nothing else passes. It changes nothing.</summary>
    public static KeyFlow? Trace(IList<IUpdateEntry> entries, IUpdateAdapter tracker)
    {
        var flow = new KeyFlow(tracker);
        return entries.All(flow.TryFollowKeys) && entries.All(flow.HasPlainForeignKeys) ? flow : null;
    }

    /// <summary>The generated key of another row that the column will be given; null if there is none.</summary>
    public Slot? SourceOf(IColumnModification column) =>
        column is { UseCurrentValueParameter: true, Entry: { } entry, Property: { } property }
        && _sources.TryGetValue(new Slot(entry, property), out var source) ? source : null;

    /// <summary>The keys of other entities that will be given a value of this generated key.</summary>
    public IEnumerable<IProperty> KeysFedBy(IProperty source) => _keysReached.Where(pair => pair.Source == source).Select(pair => pair.Key);

    // What is inside a JSON column has no columns, and its keys are not stored.
    private static bool HasColumns(IUpdateEntry entry) =>
        entry.EntityState != EntityState.Deleted && !entry.EntityType.IsMappedToJson();

    private static bool IsInOneTable(IUpdateEntry entry) => entry.EntityType.GetTableMappings().Count() == 1;

    private static bool IsWithinRow(IForeignKey foreignKey, IUpdateEntry dependent) =>
        StoreObjectIdentifier.Create(dependent.EntityType, StoreObjectType.Table) is { } table && foreignKey.IsRowInternal(table);

    private static bool PointsAt(IUpdateEntry dependent, IUpdateEntry principal, IForeignKey foreignKey) =>
        foreignKey.Properties.Select(dependent.GetCurrentValue).SequenceEqual(foreignKey.PrincipalKey.Properties.Select(principal.GetCurrentValue));

    /// <summary>Whether its command writes the column, and does so whatever the value.</summary>
    private static bool IsWritten(IUpdateEntry entry, IProperty property) =>
        entry.SharedIdentityEntry is null && !entry.IsStoreGenerated(property) && entry.EntityState switch
        {
            EntityState.Added => property.GetBeforeSaveBehavior() == PropertySaveBehavior.Save,
            EntityState.Modified => entry.IsModified(property) && !property.IsKey() && !property.IsConcurrencyToken,
            _ => false,
        };

    private bool TryFollowKeys(IUpdateEntry entry)
    {
        if (!IsInOneTable(entry))
        {
            return false;
        }

        foreach (var key in HasColumns(entry) ? entry.EntityType.GetKeys() : [])
        {
            foreach (var property in key.Properties)
            {
                var slot = new Slot(entry, property);
                if (entry.IsStoreGenerated(property) && !property.IsForeignKey()
                    && !(entry.HasTemporaryValue(property) && TryFollow(slot, source: slot, isInRowOfSource: true)))
                {
                    return false;
                }
            }
        }

        return true;
    }

    /// <summary>Goes where the change tracker will take the value when <paramref name="from"/> gets it.</summary>
    private bool TryFollow(Slot from, Slot source, bool isInRowOfSource)
    {
        foreach (var key in from.Property.GetContainingKeys())
        {
            var place = key.Properties.ToList().IndexOf(from.Property);
            foreach (var foreignKey in key.GetReferencingForeignKeys())
            {
                foreach (var dependent in _tracker.GetDependents(from.Entry, foreignKey).Where(HasColumns))
                {
                    var to = new Slot(dependent, foreignKey.Properties[place]);
                    if (!PointsAt(dependent, from.Entry, foreignKey) || !TryReach(to, source, isInRowOfSource && IsWithinRow(foreignKey, dependent)))
                    {
                        return false;
                    }
                }
            }
        }

        return true;
    }

    private bool TryReach(Slot to, Slot source, bool isInRowOfSource)
    {
        if (to.Property.IsKey())
        {
            _keysReached.Add((source.Property, to.Property));
        }

        if (isInRowOfSource)
        {
            return !_inRowOfSource.Add(to) || TryFollow(to, source, isInRowOfSource);
        }

        return _sources.TryAdd(to, source)
            ? IsWritten(to.Entry, to.Property) && TryFollow(to, source, isInRowOfSource)
            : _sources[to] == source;
    }

    // A foreign key that the database fills in could change other entities' keys when the tracker follows it.
    private bool HasPlainForeignKeys(IUpdateEntry entry) => !HasColumns(entry) || entry.EntityType.GetForeignKeys()
        .SelectMany(foreignKey => foreignKey.Properties)
        .All(property => !entry.IsStoreGenerated(property) || _inRowOfSource.Contains(new Slot(entry, property)));
}

using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.EntityFrameworkCore.Update;

namespace AsyncDb.EntityFrameworkCore.Saving;

/// <summary>One row's command, as the provider makes it. It can be planned before the keys that it refers to are known.</summary>
internal sealed class SaveCommand(ModificationCommandBatchFactoryDependencies dependencies)
    : SingularModificationCommandBatch(dependencies)
{
    public RawSqlCommand Sql => StoreCommand!;

    public IReadOnlyList<IColumnModification> Columns => ModificationCommands[0].ColumnModifications;

    /// <summary>Whether EF Core counts on a row in its result.</summary>
    public bool GivesRow => ResultSetMappings[0].HasFlag(ResultSetMapping.HasResultRow);

    /// <summary>The columns that were planned with a temporary key.</summary>
    public IColumnModification[] LateColumns { get; set; } = [];

    public override void Execute(IRelationalConnection connection)
    {
        TakeLateValues();
        base.Execute(connection);
    }

    public override Task ExecuteAsync(IRelationalConnection connection, CancellationToken cancellationToken = default)
    {
        TakeLateValues();
        return base.ExecuteAsync(connection, cancellationToken);
    }

    private void TakeLateValues()
    {
        foreach (var column in LateColumns)
        {
            ParameterValues[column.ParameterName!] = column.Value;
        }
    }

    public sealed class Factory(ModificationCommandBatchFactoryDependencies dependencies) : IModificationCommandBatchFactory
    {
        public ModificationCommandBatch Create() => new SaveCommand(dependencies);
    }
}

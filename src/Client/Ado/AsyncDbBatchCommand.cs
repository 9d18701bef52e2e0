using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;

namespace AsyncDb.Ado;

/// <summary>One command of an <see cref="AsyncDbBatch"/>.</summary>
public sealed class AsyncDbBatchCommand : DbBatchCommand
{
    /// <summary>Makes an empty command.</summary>
    public AsyncDbBatchCommand()
    {
    }

    /// <summary>Makes a command.</summary>
    /// <param name="commandText">The SQL.</param>
    public AsyncDbBatchCommand(string? commandText) => CommandText = commandText;

    /// <inheritdoc/>
    [AllowNull]
    public override string CommandText { get; set => field = value ?? string.Empty; } = string.Empty;

    /// <inheritdoc/>
    public override CommandType CommandType { get; set; } = CommandType.Text;

    /// <inheritdoc/>
    public override int RecordsAffected => LastRecordsAffected;

    /// <summary>The values for the placeholders.</summary>
    public new AsyncDbParameterCollection Parameters { get; } = new();

    /// <inheritdoc/>
    public override bool CanCreateParameter => true;

    internal int LastRecordsAffected { get; set; } = -1;

    /// <inheritdoc/>
    protected override DbParameterCollection DbParameterCollection => Parameters;

    /// <inheritdoc/>
    public override AsyncDbParameter CreateParameter() => new();
}

using System.Data;
using System.Data.Common;
using System.Globalization;

namespace AsyncDb.Ado.Commands;

/// <summary>Writes a data adapter's insert, update and delete from its query, for SQLite and PostgreSQL.</summary>
internal sealed class CommandBuilder : DbCommandBuilder
{
    public CommandBuilder() => QuotePrefix = QuoteSuffix = "\"";

    public override string QuoteIdentifier(string unquotedIdentifier) => $"\"{unquotedIdentifier.Replace("\"", "\"\"", StringComparison.Ordinal)}\"";

    public override string UnquoteIdentifier(string quotedIdentifier) =>
        quotedIdentifier is ['"', .. var name, '"'] ? name.Replace("\"\"", "\"", StringComparison.Ordinal) : quotedIdentifier;

    protected override void ApplyParameterInfo(DbParameter parameter, DataRow row, StatementType statementType, bool whereClause)
    {
        // The value's own type will do.
    }

    protected override string GetParameterName(int parameterOrdinal) => string.Create(CultureInfo.InvariantCulture, $"@p{parameterOrdinal}");

    protected override string GetParameterName(string parameterName) => $"@{parameterName}";

    protected override string GetParameterPlaceholder(int parameterOrdinal) => GetParameterName(parameterOrdinal);

    // It is called with the adapter that is being let go, and then with the new one.
    protected override void SetRowUpdatingHandler(DbDataAdapter adapter) =>
        (adapter as TableAdapter ?? throw new ArgumentException("Use a data adapter from AsyncDbFactory.", nameof(adapter))).RowUpdating =
            adapter == DataAdapter ? null : RowUpdatingHandler;
}

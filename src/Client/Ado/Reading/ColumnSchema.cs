using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Names;

namespace AsyncDb.Ado.Reading;

/// <summary>A column as <c>GetColumnSchema</c> and <c>GetSchemaTable</c> give it.</summary>
internal sealed class ColumnSchema : DbColumn
{
    public ColumnSchema(DriverKind driver, int ordinal, ResultColumn column, Type type, string typeName, Description? described)
    {
        (ColumnOrdinal, ColumnName, DataType, DataTypeName, ColumnSize) = (ordinal, column.Name, type, typeName, -1);
        if (described is not null)
        {
            BaseCatalogName = described.Text("BASE_CATALOG", ordinal);
            BaseSchemaName = described.Text("BASE_SCHEMA", ordinal);
            BaseTableName = described.Text("BASE_TABLE", ordinal);
            BaseColumnName = described.Text("BASE_COLUMN", ordinal);
            AllowDBNull = !described.Flag("DECLARED_NOT_NULL", ordinal);
            IsKey = described.Flag("KEY", ordinal);
            IsUnique = described.Flag("UNIQUE", ordinal);
            IsAutoIncrement = described.Flag("AUTO_INCREMENT", ordinal);
            IsExpression = BaseColumnName is null;
            IsAliased = BaseColumnName != ColumnName && (driver == DriverKind.Sqlite || BaseColumnName is not null);
        }

        if (driver == DriverKind.Sqlite && IsAliased == true && BaseColumnName is not null)
        {
            // The driver's way out for joins, where a table's constraints do not hold for the result.
            (AllowDBNull, IsUnique) = (true, false);
        }

        if (driver == DriverKind.Postgres)
        {
            ReadSizes(column.DatabaseType.Split(['(', ',', ')'], StringSplitOptions.TrimEntries), type);
        }
    }

    [UnconditionalSuppressMessage("Trimming", "IL2111", Justification = "A DataColumn reflects only over types that implement INullable, and Type does not.")]
    public static DataTable ToTable(IEnumerable<DbColumn> columns)
    {
        var table = new DataTable("SchemaTable");
        table.Columns.Add(nameof(DataType), typeof(Type));
        Array.ForEach([nameof(ColumnName), nameof(DataTypeName), nameof(BaseServerName), nameof(BaseCatalogName), nameof(BaseSchemaName), nameof(BaseTableName), nameof(BaseColumnName)], name => table.Columns.Add(name, typeof(string)));
        Array.ForEach([nameof(ColumnOrdinal), nameof(ColumnSize), nameof(NumericPrecision), nameof(NumericScale)], name => table.Columns.Add(name, typeof(int)));
        Array.ForEach([nameof(AllowDBNull), nameof(IsKey), nameof(IsUnique), nameof(IsAutoIncrement), nameof(IsAliased), nameof(IsExpression), nameof(IsLong)], name => table.Columns.Add(name, typeof(bool)));
        table.Columns[nameof(ColumnName)]!.SetOrdinal(0);
        foreach (var column in columns)
        {
            table.Rows.Add([.. table.Columns.Cast<DataColumn>().Select(property => column[property.ColumnName] ?? DBNull.Value)]);
        }

        return table;
    }

    private void ReadSizes(string[] parts, Type type)
    {
        int? Size(int index) => index < parts.Length && int.TryParse(parts[index], out var size) ? size : null;

        if (parts[0] is "character" or "character varying" && type == typeof(string))
        {
            ColumnSize = Size(1) ?? -1;
        }
        else
        {
            (NumericPrecision, NumericScale) = (Size(1), Size(2));
        }
    }
}

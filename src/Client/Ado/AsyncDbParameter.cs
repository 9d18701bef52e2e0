using System.Data;
using System.Data.Common;
using System.Diagnostics.CodeAnalysis;

namespace AsyncDb.Ado;

/// <summary>The value for a placeholder. Without a name it fills <c>?</c> or <c>$1</c> by its place in the collection.</summary>
public sealed class AsyncDbParameter : DbParameter
{
    /// <summary>Makes a parameter with no name and no value.</summary>
    public AsyncDbParameter()
    {
    }

    /// <summary>Makes a parameter.</summary>
    /// <param name="name">The placeholder's name, with or without its prefix.</param>
    /// <param name="value">The value; <see cref="DBNull.Value"/> for NULL.</param>
    public AsyncDbParameter(string? name, object? value) => (ParameterName, Value) = (name, value);

    /// <summary>The type to bind the value as on PostgreSQL. SQLite goes by the value alone.</summary>
    public override DbType DbType { get => ChosenDbType ?? (IsForSqlite ? DbType.String : TypeOf(Value)); set => ChosenDbType = value; }

    /// <summary>The database's name for the type to bind the value as, which overrides <see cref="DbType"/>. See <see cref="TypedArg"/>.</summary>
    public string? DataTypeName { get; set; }

    /// <inheritdoc/>
    public override ParameterDirection Direction { get; set; } = ParameterDirection.Input;

    /// <inheritdoc/>
    public override bool IsNullable { get; set; }

    /// <inheritdoc/>
    [AllowNull]
    public override string ParameterName { get; set => field = value ?? string.Empty; } = string.Empty;

    /// <summary>If above zero, the length to which text or bytes are cut, as the drivers do.</summary>
    public override int Size
    {
        get;
        set
        {
            ArgumentOutOfRangeException.ThrowIfLessThan(value, -1);
            field = value;
        }
    }

    /// <inheritdoc/>
    [AllowNull]
    public override string SourceColumn { get; set => field = value ?? string.Empty; } = string.Empty;

    /// <inheritdoc/>
    public override bool SourceColumnNullMapping { get; set; }

    /// <inheritdoc/>
    public override DataRowVersion SourceVersion { get; set; } = DataRowVersion.Current;

    /// <inheritdoc/>
    public override object? Value { get; set; }

    internal bool IsForSqlite { get; init; }

    internal DbType? ChosenDbType { get; private set; }

    /// <inheritdoc/>
    public override void ResetDbType() => (ChosenDbType, DataTypeName) = (null, null);

    private static DbType TypeOf(object? value) => value switch
    {
        string or char => DbType.String,
        bool => DbType.Boolean,
        sbyte or byte or short => DbType.Int16,
        ushort or int => DbType.Int32,
        uint or long => DbType.Int64,
        ulong or decimal => DbType.Decimal,
        float => DbType.Single,
        double => DbType.Double,
        byte[] or Stream => DbType.Binary,
        Guid => DbType.Guid,
        DateTime { Kind: DateTimeKind.Utc } or DateTimeOffset => DbType.DateTime,
        DateTime => DbType.DateTime2,
        DateOnly => DbType.Date,
        TimeOnly => DbType.Time,
        _ => DbType.Object,
    };
}

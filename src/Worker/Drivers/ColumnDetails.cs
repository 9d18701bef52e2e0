namespace AsyncDb.Worker.Drivers;

/// <summary>A column as <c>describe</c> reports it. Null stands for what the database does not say.</summary>
internal sealed record ColumnDetails(string Name, string Type, bool? Nullable, int? Precision, int? Scale)
{
    public string? Catalog { get; init; }

    public string? Schema { get; init; }

    /// <summary>The table that the column comes straight from.</summary>
    public string? Table { get; init; }

    /// <summary>Its name in that table.</summary>
    public string? Column { get; init; }

    public bool? IsDeclaredNotNull { get; init; }

    /// <summary>It is in the primary key.</summary>
    public bool? IsKey { get; init; }

    /// <summary>It has a unique index to itself.</summary>
    public bool? IsUnique { get; init; }

    public bool? IsAutoIncrement { get; init; }
}

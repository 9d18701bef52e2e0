namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>A statement that the server has described, for one combination of argument types.</summary>
internal sealed class PreparedStatement
{
    public required string Sql { get; init; }

    /// <summary>Its name on the server. A statement without one is parsed again for each run.</summary>
    public required string Name { get; init; }

    /// <summary>The types of the arguments that it was prepared for.</summary>
    public required uint[] ArgumentTypes { get; init; }

    /// <summary>The types that the server was told, with zero for those that it infers.</summary>
    public required uint[] DeclaredTypes { get; init; }

    /// <summary>Null where the statement gives no rows.</summary>
    public required Field[]? Fields { get; init; }

    public required ColumnSet Columns { get; init; }

    /// <summary>The same SQL, prepared for other types.</summary>
    public PreparedStatement? NextVariant { get; set; }

    public LinkedListNode<PreparedStatement>? PlaceInCache { get; set; }

    /// <summary>Its last run was short, so other requests may be sent behind it.</summary>
    public bool WasQuick { get; set; }

    public bool Accepts(ReadOnlySpan<uint> types, bool nullFitsAll)
    {
        for (var i = 0; i < types.Length && types.Length == ArgumentTypes.Length; i++)
        {
            if (types[i] != ArgumentTypes[i] && !(types[i] == Oid.Unspecified && nullFitsAll))
            {
                return false;
            }
        }

        return types.Length == ArgumentTypes.Length;
    }
}

using System.Collections;
using AsyncDb.Pooling;
using AsyncDb.Sessions;

namespace AsyncDb;

/// <summary>What a registry makes a pool from. Two are equal if they would make the same pool.</summary>
internal sealed class PoolRecipe : IEquatable<PoolRecipe>
{
    private readonly string _dsn;
    private readonly PoolOptions _pool;
    private readonly DbOptions _options;
    private readonly (string Database, string? Key, bool IsNamed, PoolOptions Pool, DbOptions Options) _plainParts;
    private readonly object?[][] _lists;

    public PoolRecipe(string dsn, PoolOptions? pool, DbOptions? options, string? key, bool isNamed)
    {
        ArgumentNullException.ThrowIfNull(dsn);
        (_dsn, _pool, _options) = (dsn, pool ?? PoolOptions.Default, (options ?? DbOptions.Default).Validate());

        // So that a wrong option throws where it was given.
        _ = Connector.OptionsOfWorkers(_pool, _options);

        // The folder tells pools apart only through the path of the database.
        var plainOptions = _options with { Attributes = null, OnConnectSql = null, Folder = null };
        _plainParts = (Meaning(dsn, _options), key, isNamed, _pool with { SqlFunctions = null, OnDisconnectSql = null }, plainOptions);

        // The caller's own attributes, since a copy of a value that is a collection equals no other.
        _lists = [[.. _options.OnConnectSql ?? []], [.. _pool.OnDisconnectSql ?? []], Flatten(options?.Attributes), Flatten(_pool.SqlFunctions)];
    }

    public DbPool MakePool() => new(_dsn, _pool, _options);

    public bool Equals(PoolRecipe? other) =>
        other == this || (other is not null && _plainParts == other._plainParts && StructuralComparisons.StructuralEqualityComparer.Equals(_lists, other._lists));

    public override bool Equals(object? obj) => Equals(obj as PoolRecipe);

    public override int GetHashCode() => HashCode.Combine(_plainParts.Database, _plainParts.Key);

    private static string Meaning(string dsn, DbOptions options)
    {
        try
        {
            return ConnectSettings.ReadRootedName(dsn, options).Identity;
        }
        catch (RequestException)
        {
            // The pool's requests report it.
            return dsn;
        }
    }

    private static object?[] Flatten<T>(IReadOnlyDictionary<string, T>? entries) =>
        [.. entries?.OrderBy(entry => entry.Key, StringComparer.Ordinal).SelectMany(entry => new object?[] { entry.Key, entry.Value }) ?? []];
}

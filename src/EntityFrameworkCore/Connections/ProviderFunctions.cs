using System.Data.Common;
using System.Reflection;
using System.Runtime.CompilerServices;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Connections;

/// <summary>Has EF Core's own code give a worker's connection the SQL functions and the collation that its queries use.</summary>
internal static class ProviderFunctions
{
    /// <summary>Runs in the worker.</summary>
    public static void Register(DbConnection connection)
    {
        if (!TryRegisterDirectly(connection))
        {
            RegisterThroughContext(connection);
        }
    }

    /// <summary>It saves a worker most of a second, but the method is not public, so another release may lack it.</summary>
    public static bool TryRegisterDirectly(DbConnection connection)
    {
        var type = typeof(SqliteDbContextOptionsBuilder).Assembly.GetType("Microsoft.EntityFrameworkCore.Sqlite.Storage.Internal.SqliteRelationalConnection");
        if (type?.GetMethod("InitializeDbConnection", BindingFlags.Instance | BindingFlags.NonPublic, [typeof(DbConnection)]) is not { } method)
        {
            return false;
        }

        try
        {
            method.Invoke(RuntimeHelpers.GetUninitializedObject(type), [connection]);
            return true;
        }
        catch (TargetInvocationException)
        {
            return false;
        }
    }

    public static void RegisterThroughContext(DbConnection connection)
    {
        using var context = new DbContext(new DbContextOptionsBuilder().UseSqlite(connection).Options);
        _ = context.GetService<IRelationalConnection>();
    }
}

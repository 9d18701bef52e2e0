using AsyncDb.Ado.Commands;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Connections;

/// <summary>Opens and closes EF Core's connection, which counts its users, in the way that the app's call waits.</summary>
internal static class RelationalConnections
{
    public static ValueTask<bool> OpenAsync(this IRelationalConnection connection, Waiter waiter) =>
        waiter.IsAsync ? new(connection.OpenAsync(waiter.Token)) : new(connection.Open());

    public static ValueTask<bool> CloseAsync(this IRelationalConnection connection, Waiter waiter) =>
        waiter.IsAsync ? new(connection.CloseAsync()) : new(connection.Close());
}

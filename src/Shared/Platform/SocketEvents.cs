using System.Net.Sockets;
using System.Runtime.CompilerServices;

namespace AsyncDb.Platform;

/// <summary>What the runtime does when a socket becomes readable.</summary>
internal static class SocketEvents
{
    private static bool _isUnavailable = OperatingSystem.IsWindows();

    /// <summary>
    /// On Unix the runtime wakes a pool thread for each arrival on a socket that was ever non-blocking, even if it is only read with
    /// blocking calls. That thread finds nothing to do, and spins. Async calls must not be made on a socket while it is quiet.
    /// </summary>
    public static void SetQuiet(Socket socket, bool isQuiet)
    {
        try
        {
            if (!_isUnavailable)
            {
                SetInline(socket, isQuiet);
            }
        }
        catch (MissingMemberException)
        {
            // The member is not public, so a later runtime may lack it. That costs only time.
            _isUnavailable = true;
        }
    }

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "set_PreferInlineCompletions")]
    private static extern void SetInline(Socket socket, bool value);
}

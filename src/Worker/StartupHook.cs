using AsyncDb.Worker;

/// <summary>The runtime calls this before the app's Main when DOTNET_STARTUP_HOOKS names this assembly. It must have no namespace.</summary>
internal static class StartupHook
{
    public static void Initialize() => Program.Main();
}

using AsyncDb.TestApp;

// An app for tests to signal and inspect, or a broken worker. An app reads its database's name from stdin.
await (args switch
{
    ["peer", .. var steps] => ScriptedPeer.PlayAsync(steps),
    ["folder", var what, var root] => FolderApp.RunAsync(what, root),
    ["hot-reload"] => HotReloadApp.RunAsync(),
    ["spin"] => Apps.SpinInTransactionAsync(Console.ReadLine()),
    ["commit-on-interrupt"] => Apps.CommitOnInterruptAsync(),
    ["return-without-disposing"] => Apps.ReturnWithoutDisposingAsync(Console.ReadLine()),
    ["idle"] => Apps.IdleAsync(Console.ReadLine()),
    ["suspend"] => Apps.SuspendAsync(Console.ReadLine()),
    ["block"] => AdoApp.BlockAsync(Console.ReadLine()),
    ["churn"] => Apps.ChurnAsync(Console.ReadLine()),
    ["block-on-tasks"] => StrainedApps.BlockOnTasksAsync(),
    ["starve-input"] => StrainedApps.StarveInputAsync(),
    ["freeze"] => StrainedApps.FreezeAsync(),
    ["broken-listener"] => StrainedApps.RunBesideBrokenListenerAsync(),
    ["shortage"] => ShortageApp.RunAsync(Console.ReadLine()),
    ["few-descriptors"] => ShortageApp.RunWithFewDescriptorsAsync(),
    _ => throw new ArgumentException($"Unknown arguments: {string.Join(' ', args)}"),
});

%% An application server on OTP's diameter. It reads requests as terms from standard
%% input, and prints a line for each answer and PNR, or for what is wrong with it.
-module(sh_server).

-export([main/1]).
-export([peer_up/3, peer_down/3, pick_peer/4, prepare_request/3, prepare_retransmit/3,
         handle_answer/4, handle_error/4, handle_request/3]).

-include_lib("diameter/include/diameter.hrl").

-define(VENDOR, 10415).
-define(SH, #{'Vendor-Id' => ?VENDOR, 'Auth-Application-Id' => [16777217]}).
-define(ALL_FEATURES, #{'Vendor-Id' => ?VENDOR, 'Feature-List-ID' => 1, 'Feature-List' => 7}).

main([Host, Realm, Address, Port]) ->
    ok = diameter:start(),
    ok = diameter:start_service(sh, service(Host, Realm)),
    true = diameter:subscribe(sh),
    {ok, Ip} = inet:parse_address(Address),
    Remote = [{raddr, Ip}, {rport, list_to_integer(Port)}],
    Transport = [{transport_module, diameter_tcp}, {transport_config, Remote}],
    {ok, _} = diameter:add_transport(sh, {connect, Transport}),
    receive
        #diameter_event{info = {up, _, _, _, _}} -> io:format("up~n");
        #diameter_event{info = {closed, _, Reason, _}} -> exit(Reason)
    end,
    serve(Host, Realm).

service(Host, Realm) ->
    %% By default a faulty message never reaches the callbacks, which must report it.
    Strict = [{answer_errors, callback}, {request_errors, callback}],
    [{'Origin-Host', Host},
     {'Origin-Realm', Realm},
     {'Vendor-Id', 0},
     {'Product-Name', "sh_server"},
     {'Supported-Vendor-Id', [?VENDOR]},
     {'Vendor-Specific-Application-Id', [maps:to_list(?SH)]},
     {decode_format, map},
     {string_decode, false},
     {strict_mbit, true},
     {strict_arities, true},
     {application, [{alias, base}, {dictionary, diameter_gen_base_rfc6733}, {module, ?MODULE}]},
     {application, [{alias, sh}, {dictionary, sh_dictionary}, {module, ?MODULE} | Strict]}].

serve(Host, Realm) ->
    case io:read("") of
        {ok, {Command, Avps}} ->
            Common = (common(diameter:session_id(Host), Host, Realm))#{
                'Destination-Realm' => Realm,
                'Supported-Features' => [?ALL_FEATURES]},
            case diameter:call(sh, sh, [Command | maps:merge(Common, Avps)], [{timeout, 15000}]) of
                #diameter_packet{} = Answer -> report(answer, Answer);
                Failure -> io:format("answer fault ~w~n", [Failure])
            end,
            serve(Host, Realm);
        eof ->
            ok = diameter:stop_service(sh),
            halt()
    end.

common(Session, Host, Realm) ->
    #{'Session-Id' => Session,
      'Vendor-Specific-Application-Id' => ?SH,
      'Auth-Session-State' => 1,
      'Origin-Host' => Host,
      'Origin-Realm' => Realm}.

report(Kind, #diameter_packet{errors = [], msg = [_ | #{'Origin-Host' := From} = Avps]}) ->
    Data = base64:encode(iolist_to_binary(maps:get('User-Data', Avps, []))),
    io:format("~s ok ~s ~s ~s~n", [Kind, From, subject(Avps), Data]);
report(Kind, #diameter_packet{errors = Errors}) ->
    io:format("~s fault ~w~n", [Kind, Errors]).

%% The user of a PNR, or the result of an answer. The grammar cannot say "exactly one".
subject(#{'User-Identity' := #{'Public-Identity' := [User]}}) ->
    User;
subject(Avps) ->
    Experimental = maps:get('Experimental-Result', Avps, []),
    [Code] = lists:flatten([maps:get('Result-Code', Avps, [])])
        ++ [Own || #{'Vendor-Id' := ?VENDOR, 'Experimental-Result-Code' := Own} <- Experimental],
    integer_to_list(Code).

handle_request(#diameter_packet{msg = ['PNR' | Avps]} = Packet, _, {_, Capabilities}) ->
    #diameter_caps{origin_host = {Host, _}, origin_realm = {Realm, _}} = Capabilities,
    report(pnr, Packet),
    Common = common(maps:get('Session-Id', Avps), Host, Realm),
    {reply, ['PNA' | Common#{'Result-Code' => [2001]}]}.

handle_answer(Packet, _, _, _) -> Packet.
handle_error(Reason, _, _, _) -> {error, Reason}.
peer_up(_, _, State) -> State.
peer_down(_, _, State) -> State.
pick_peer([Peer | _], _, _, _) -> {ok, Peer}.
prepare_request(Packet, _, _) -> {send, Packet}.
prepare_retransmit(_, _, _) -> discard.
